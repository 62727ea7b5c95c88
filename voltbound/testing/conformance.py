"""Run a machine or an engine on problems with known answers, and check its results against them."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, NamedTuple

from voltbound.analog.machine import AbstractMachine
from voltbound.arguments import family_of, mismatch_of
from voltbound.digital.engines.external import ExternalDevice, is_machine
from voltbound.digital.engines.factory import EngineFactory
from voltbound.digital.errors import InputError
from voltbound.digital.tolerances import GAP, KNOWN_OPTIMUM_SLACK
from voltbound.results.solve import Result
from voltbound.results.text import tabulated
from voltbound.solver.api import solve
from voltbound.testing.circuits import CIRCUITS, allowed_error, steady_state_error
from voltbound.testing.generators import KINDS, Case, generate

_TIME_LIMIT = 60.0  # seconds for each case, unless the options give a limit


class Finding(NamedTuple):
    """The outcome of one case of the conformance suite.

    Attributes:
        name: The case, such as `"linear, seed 0"` or `"circuit: upper diode"`.
        verdict: `"passed"`; `"inaccurate"` if a circuit is off by more than is allowed; `"unproven"` if a solve ended
            without a proof; `"false claim"` if a status, objective or bound contradicts the known answer; or
            `"crashed"` if an exception was raised.
        error: For a problem, the objective's error divided by the larger of 1 and the optimum's magnitude. For a
            circuit, the largest error of a signal, as a share of full scale. `None` if there is nothing to compare.
        detail: The work done, the error allowed, the false claim or the exception, in words.
    """

    name: str
    verdict: str
    error: float | None
    detail: str


@dataclass(frozen=True)
class Report:
    """The outcome of `check`. It prints as a table.

    Attributes:
        findings: One for each case: first the circuits, if any, and then the problems.
    """

    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        """Whether every case passed."""
        return all(finding.verdict == "passed" for finding in self.findings)

    @property
    def false_claims(self) -> tuple[Finding, ...]:
        """The findings in which a result contradicts the known answer."""
        return tuple(finding for finding in self.findings if finding.verdict == "false claim")

    def __str__(self) -> str:
        lines = [
            [name, verdict, "-" if error is None else f"{error:.1e}", why]
            for name, verdict, error, why in self.findings
        ]
        count = sum(finding.verdict == "passed" for finding in self.findings)
        total = f"{count} of {len(lines)} passed; false claims: {len(self.false_claims)}"
        return f"{tabulated([['case', 'verdict', 'error', 'detail'], *lines])}\n\n{total}"


def check(engine: Any, *, kinds: Iterable[str] = KINDS, seeds: Iterable[int] = (0, 1), **options: Any) -> Report:
    """Run the conformance suite on a machine or an engine.

    It solves a generated problem for each kind and seed. A machine is also read on a few tiny circuits, without the
    refinement that would hide a small fault.

    Args:
        engine: The name of a built-in engine, or an instance of a `Machine` or `Engine`, as for `voltbound.solve`.
        kinds: The kinds of problem, from `KINDS`.
        seeds: The seeds with which each kind is generated.
        **options: Further keywords of `voltbound.solve`. Unless they say otherwise, presolve and cuts are off, the
            method is the case's own, and the time limit is 60 seconds for each case.

    Returns:
        A finding for each case. An exception from the machine or engine becomes a finding too.

    Raises:
        InputError: If the engine, a kind or an option is invalid.
    """
    problems = (_problem(engine, kind, seed, options) for kind, seed in product(kinds, seeds))
    return Report((*_circuits(engine, options), *problems))


class Conformance:
    """The conformance suite as pytest tests. Subclass it under a name that begins with `Test`, and set `engine`.

    Attributes:
        engine: The name of a built-in engine, or an instance of a `Machine` or `Engine`.
        kinds: The kinds of problem, by default all of `KINDS`.
        seeds: The seeds with which each kind is generated.
        options: Further keywords of `voltbound.solve`, as for `check`.
    """

    engine: ClassVar[Any]
    kinds: ClassVar[Iterable[str]] = KINDS
    seeds: ClassVar[Iterable[int]] = (0, 1)
    options: ClassVar[Mapping[str, Any]] = {}

    def pytest_generate_tests(self, metafunc: Any) -> None:
        """Parametrise `test_problem` with each kind and seed. pytest calls this hook.

        Args:
            metafunc: pytest's description of the test that is being collected.
        """
        if "kind" in metafunc.fixturenames:
            metafunc.parametrize("seed", list(self.seeds))
            metafunc.parametrize("kind", list(self.kinds))

    def test_circuits(self) -> None:
        """Check a machine's raw readings on the tiny circuits. Anything but a machine is skipped.

        Raises:
            AssertionError: If a reading is off by more than is allowed, or the machine raises an exception.
        """
        if not (findings := tuple(_circuits(self.engine, self.options))):
            import pytest

            pytest.skip("only a machine has circuits")
        _require(Report(findings))

    def test_problem(self, kind: str, seed: int) -> None:
        """Solve one generated problem, and check the result against its known answer.

        Args:
            kind: One of `KINDS`.
            seed: The seed of the problem.

        Raises:
            AssertionError: Unless the known answer is found and proven.
        """
        _require(Report((_problem(self.engine, kind, seed, self.options),)))


def _require(report: Report) -> None:
    if not report.passed:
        raise AssertionError(f"\n{report}")


def _circuits(engine: Any, options: Mapping[str, Any]) -> Iterator[Finding]:
    """A finding for each known circuit, or none if the engine is not a machine."""
    family = family_of(options.get("network", "voltage"))
    mismatch = mismatch_of(options.get("hardware", "ideal"), options.get("seed", 0), family)
    if engine in ("auto", "spice", "ode"):
        machine: AbstractMachine = EngineFactory(engine, family, mismatch=mismatch).board()
    elif not isinstance(engine, str | type) and is_machine(engine):
        machine = ExternalDevice(engine).machine(family, mismatch.hardware)
    else:
        return
    allowed = allowed_error(mismatch.hardware) + family.rest_error(mismatch.hardware)
    seconds = options.get("time_limit") or _TIME_LIMIT
    with closing(machine):
        for name, circuit in CIRCUITS.items():
            if any(circuit.bias) and not family.has_bias:
                continue
            try:
                error = steady_state_error(machine, circuit, family, mismatch.hardware, seconds)
            except Exception as failure:
                yield Finding(f"circuit: {name}", verdict="crashed", error=None, detail=repr(failure))
            else:
                verdict = "passed" if error <= allowed else "inaccurate"
                yield Finding(
                    f"circuit: {name}", verdict=verdict, error=error, detail=f"{allowed:.1e} of full scale is allowed"
                )


def _problem(engine: Any, kind: str, seed: int, options: Mapping[str, Any]) -> Finding:
    """Solve one generated problem. Presolve and cuts are off by default, so that the engine has to do the work."""
    case, name = generate(kind, seed), f"{kind}, seed {seed}"
    flags = {"method": case.method, "presolve": False, "cuts": False, "time_limit": _TIME_LIMIT, **options}
    try:
        result = solve(case.problem, engine=engine, **flags)
    except InputError:
        raise
    except Exception as failure:
        return Finding(name, verdict="crashed", error=None, detail=repr(failure))
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    return _finding(name, case, result, flags.get("gap", GAP))


def _finding(name: str, case: Case, result: Result, gap: float) -> Finding:
    error, best = None, case.objective
    if best is not None and result.objective is not None:
        error = abs(result.objective - best) / max(1.0, abs(best))
    if contradiction := _contradiction(case, result, gap):
        return Finding(name, verdict="false claim", error=error, detail=contradiction)
    work = f"{result.status}; relaxations: {sum(result.relaxations.values())}; passes: {result.passes}"
    return Finding(name, verdict="passed" if result.proven else "unproven", error=error, detail=work)


def _contradiction(case: Case, result: Result, gap: float) -> str | None:
    """How the result contradicts the known answer, if it does."""
    if result.proven and result.status != case.status:
        return f"{result.status}, but the problem is {case.status}"
    if case.objective is None:
        if case.status == "infeasible":
            return None if result.x is None else "a point, but there is none"
        return None if result.bound is None else "a bound, but there is none"
    sign, size = -1.0 if case.problem.maximize else 1.0, max(1.0, abs(case.objective))
    if result.bound is not None and sign * (result.bound - case.objective) > KNOWN_OPTIMUM_SLACK * size:
        return f"the bound {result.bound:.9g} cuts off the optimum {case.objective:.9g}"
    excess = 0.0 if result.objective is None else sign * (result.objective - case.objective) / size
    if excess < -KNOWN_OPTIMUM_SLACK or (result.proven and excess > gap + KNOWN_OPTIMUM_SLACK):
        return f"the objective {result.objective:.9g}, but the optimum is {case.objective:.9g}"
    return None
