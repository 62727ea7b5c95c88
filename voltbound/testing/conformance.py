"""Run a machine or an engine on problems with known answers, and judge what comes back."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, NamedTuple

from voltbound.analog.external import ExternalMachine, SharedDevice
from voltbound.analog.machine import AbstractMachine
from voltbound.arguments import as_form, mismatch_of
from voltbound.digital.engines.external import ExternalDevice, name_of
from voltbound.digital.engines.factory import EngineFactory
from voltbound.digital.errors import InputError
from voltbound.digital.tolerances import GAP
from voltbound.results.solve import Result
from voltbound.results.text import tabulated
from voltbound.solver.api import solve
from voltbound.testing.circuits import CIRCUITS, allowed_error, error_at_rest
from voltbound.testing.generators import KINDS, Case, generate

_SECONDS = 60.0
_SLACK = 1e-5  # of the objective: what a point may gain from the tolerance of the rows


class Finding(NamedTuple):
    """`verdict` is passed, inaccurate, unproven, false claim or crashed."""

    name: str
    verdict: str
    error: float | None  # of the objective, relative; or of a circuit's signals, as a share of full scale
    detail: str


@dataclass(frozen=True)
class Report:
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        return all(finding.verdict == "passed" for finding in self.findings)

    @property
    def false_claims(self) -> tuple[Finding, ...]:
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
    """`engine` and `options` are as for `voltbound.solve`. A machine is also tried on circuits, with no refinement."""
    problems = (_problem(engine, kind, seed, options) for kind, seed in product(kinds, seeds))
    return Report((*_circuits(engine, options), *problems))


class Conformance:
    """The same for pytest: subclass this under a name that begins with Test, and set `engine`."""

    engine: ClassVar[Any]
    kinds: ClassVar[Iterable[str]] = KINDS
    seeds: ClassVar[Iterable[int]] = (0, 1)
    options: ClassVar[Mapping[str, Any]] = {}

    def pytest_generate_tests(self, metafunc: Any) -> None:
        if "kind" in metafunc.fixturenames:
            metafunc.parametrize("seed", list(self.seeds))
            metafunc.parametrize("kind", list(self.kinds))

    def test_circuits(self) -> None:
        if not (findings := tuple(_circuits(self.engine, self.options))):
            import pytest

            pytest.skip("only a machine has circuits")
        _require(Report(findings))

    def test_problem(self, kind: str, seed: int) -> None:
        _require(Report((_problem(self.engine, kind, seed, self.options),)))


def _require(report: Report) -> None:
    if not report.passed:
        raise AssertionError(f"\n{report}")


def _circuits(engine: Any, options: Mapping[str, Any]) -> Iterator[Finding]:
    form = as_form(options.get("network", "voltage"))
    mismatch = mismatch_of(options.get("hardware", "ideal"), options.get("seed", 0), form)
    if engine in ("spice", "ode"):
        machine: AbstractMachine = EngineFactory(engine, form, mismatch=mismatch).machine(None)[0]
    elif not isinstance(engine, str | type) and ExternalDevice(engine).is_machine:
        machine = ExternalMachine(SharedDevice(engine), name_of(engine))
    else:
        return
    allowed, seconds = allowed_error(mismatch.hardware), options.get("time_limit") or _SECONDS
    with closing(machine):
        for name, circuit in CIRCUITS.items():
            if form == "opamp" and any(circuit.bias):  # it has switches in place of bias sources
                continue
            try:
                error = error_at_rest(machine, circuit, form, mismatch.hardware, seconds)
            except Exception as failure:
                yield Finding(f"circuit: {name}", "crashed", None, repr(failure))
            else:
                verdict = "passed" if error <= allowed else "inaccurate"
                yield Finding(f"circuit: {name}", verdict, error, f"{allowed:.1e} of full scale is allowed")


def _problem(engine: Any, kind: str, seed: int, options: Mapping[str, Any]) -> Finding:
    """Presolve and cuts are off unless asked for, so that the engine has to do the work."""
    case, name = generate(kind, seed), f"{kind}, seed {seed}"
    flags = {"method": case.method, "presolve": False, "cuts": False, "time_limit": _SECONDS, **options}
    try:
        result = solve(case.problem, engine=engine, **flags)
    except InputError:
        raise
    except Exception as failure:
        return Finding(name, "crashed", None, repr(failure))
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    return judged(name, case, result, flags.get("gap", GAP))


def judged(name: str, case: Case, result: Result, gap: float) -> Finding:
    error, best = None, case.objective
    if best is not None and result.objective is not None:
        error = abs(result.objective - best) / max(1.0, abs(best))
    if falsehood := _falsehood(case, result, gap):
        return Finding(name, "false claim", error, falsehood)
    work = f"{result.status}; relaxations: {sum(result.relaxations.values())}; passes: {result.passes}"
    return Finding(name, "passed" if result.proven else "unproven", error, work)


def _falsehood(case: Case, result: Result, gap: float) -> str | None:
    if result.proven and result.status != case.status:
        return f"{result.status}, but the problem is {case.status}"
    if case.objective is None:
        if case.status == "infeasible":
            return None if result.x is None else "a point, but there is none"
        return None if result.bound is None else "a bound, but there is none"
    sign, size = -1.0 if case.problem.maximize else 1.0, max(1.0, abs(case.objective))
    if result.bound is not None and sign * (result.bound - case.objective) > _SLACK * size:
        return f"the bound {result.bound:.9g} cuts off the optimum {case.objective:.9g}"
    excess = 0.0 if result.objective is None else sign * (result.objective - case.objective) / size
    if excess < -_SLACK or (result.proven and excess > gap + _SLACK):
        return f"the objective {result.objective:.9g}, but the optimum is {case.objective:.9g}"
    return None
