"""The public `solve`: choose a method and an engine, run them, and build the result."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from voltbound.arguments import HardwareChoice, NetworkChoice, hardware_files, prepared
from voltbound.digital.errors import InputError
from voltbound.digital.methods.direct import DirectPlanner
from voltbound.digital.methods.trace import Trace
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import ABSOLUTE_GAP, FEASIBILITY, GAMMA, GAP
from voltbound.formats.solution import write_solution
from voltbound.formats.steps import steps_of
from voltbound.formats.writing import check_outputs, failures_deferred
from voltbound.interfaces import Engine, Machine
from voltbound.models.problem import Problem, model_of
from voltbound.models.steps import StepsChoice
from voltbound.results.loop import Loop
from voltbound.results.solve import Progress, Result
from voltbound.solver.controller import Controller
from voltbound.solver.evidence import Evidence
from voltbound.solver.loop import refuse_outputs, solve_steps
from voltbound.solver.measured import Measured
from voltbound.solver.outputs import Outputs
from voltbound.solver.settings import Settings


@overload
def solve(
    problem: Problem,
    *,
    engine: str | Machine | Engine = ...,
    method: str = ...,
    network: NetworkChoice = ...,
    hardware: HardwareChoice = ...,
    seed: int = ...,
    timing: str = ...,
    wiring: str = ...,
    gap: float = ...,
    abs_gap: float = ...,
    feasibility: float = ...,
    time_limit: float | None = ...,
    node_limit: int | None = ...,
    pass_limit: int | None = ...,
    rescue: bool = ...,
    presolve: bool = ...,
    cuts: bool = ...,
    soft_diodes: bool = ...,
    rules: str = ...,
    jobs: int = ...,
    executor: Executor | None = ...,
    gamma: float = ...,
    depth_tolerances: Sequence[float] | None = ...,
    leontief_solver: str = ...,
    start: Mapping[str, float] | str | os.PathLike[str] | None = ...,
    demand: float | None = ...,
    solution: str | os.PathLike[str] | None = ...,
    certificate: str | os.PathLike[str] | None = ...,
    conflict: bool = ...,
    report: str | os.PathLike[str] | None = ...,
    waveforms: str | os.PathLike[str] | None = ...,
    testbench: str | os.PathLike[str] | None = ...,
    callback: Callable[[Progress], object] | None = ...,
    verbose: int = ...,
    steps: None = ...,
) -> Result: ...
@overload
def solve(problem: Problem, *, steps: StepsChoice, **options: Any) -> Loop: ...
def solve(  # type: ignore[misc]  # the second overload does not spell out the keywords
    problem: Problem,
    *,
    engine: str | Machine | Engine = "auto",
    method: str = "auto",
    network: NetworkChoice = "voltage",
    hardware: HardwareChoice = "ideal",
    seed: int = 0,
    timing: str = "auto",
    wiring: str = "auto",
    gap: float = GAP,
    abs_gap: float = ABSOLUTE_GAP,
    feasibility: float = FEASIBILITY,
    time_limit: float | None = None,
    node_limit: int | None = None,
    pass_limit: int | None = None,
    rescue: bool = False,
    presolve: bool = True,
    cuts: bool = True,
    soft_diodes: bool = True,
    rules: str = "strong",
    jobs: int = 1,
    executor: Executor | None = None,
    gamma: float = GAMMA,
    depth_tolerances: Sequence[float] | None = None,
    leontief_solver: str = "auto",
    start: Mapping[str, float] | str | os.PathLike[str] | None = None,
    demand: float | None = None,
    solution: str | os.PathLike[str] | None = None,
    certificate: str | os.PathLike[str] | None = None,
    conflict: bool = False,
    report: str | os.PathLike[str] | None = None,
    waveforms: str | os.PathLike[str] | None = None,
    testbench: str | os.PathLike[str] | None = None,
    callback: Callable[[Progress], object] | None = None,
    verbose: int = 0,
    steps: StepsChoice | None = None,
) -> Result | Loop:
    """Solve a problem and prove the answer. Each keyword matches the flag of `voltbound solve` with that name.

    Args:
        problem: The model, built in Python or returned by `read`.
        engine: What solves the relaxations: `spice`, `ode`, `highs`, `serial:PORT` for a board, or a machine or
            engine of your own. `auto` takes `spice` for a small network if ngspice is installed, and otherwise `ode`.
        method: What the digital controller runs: `branch`, `benders`, `nested`, `support` or `leontief`. `auto`
            chooses by the model's structure.
        network: The family of the circuit, such as `voltage` or `opamp`, or the path of a file of cells.
        hardware: The parts and converters: a preset's name, the path of a hardware file, or its keys in a mapping.
        seed: Selects one machine of that hardware, with its own component errors and noise.
        timing: `transient` follows the circuit's true transient in each pass, and `steady` jumps to its state of rest.
            `auto` takes `transient` for nonideal hardware, unless the network is large.
        wiring: `fixed` loads one network, and then changes only its sources and switches, with no presolve or cuts.
            `auto` rewires wherever that helps.
        gap: The search stops at this gap, as a share of max(1, |objective|).
        abs_gap: The search also stops at this gap, in the objective's units.
        feasibility: The tolerance to which the point must meet each row, as a share of the row's size.
        time_limit: The most seconds of wall time to spend.
        node_limit: The most nodes of the search tree to solve.
        pass_limit: The most passes of the machine. A linear or convex quadratic program is then wired with no presolve,
            and if its last reading does not yet meet the rows, the result has that as `reading`.
        rescue: Whether HiGHS may take a relaxation that does not settle. The result counts each one.
        presolve: Whether to reduce the model before it is wired.
        cuts: Whether to add cutting planes at the root.
        soft_diodes: Whether a large ideal network on `ode` may start with soft diodes. Sharpening them is an
            interior-point method, and no transient. The result counts such starts.
        rules: `strong`, or `plain` for the search of the 1971 paper alone, with no presolve or cuts. `printed`
            also runs the support, Leontief and nested methods as their papers print them.
        jobs: The number of processes for a large search tree, or for the subproblems of a decomposition.
        executor: Runs those subproblems in place of the local processes.
        gamma: For `nested`, the share of its tolerance to which a node is rebalanced.
        depth_tolerances: For `nested`, the proportions in which the levels of the tree share the gap.
        leontief_solver: For `leontief`: `auto`, `engine`, `elimination`, `iteration` or `sparse`.
        start: A feasible point to start from, by variable name or as a `.sol` file. An infeasible one is ignored with
            a warning.
        demand: The load in MW that a table of generating units must meet.
        solution: Where to write the point as a MIPLIB `.sol` file.
        certificate: Where to write an exact proof of a linear or mixed-integer linear model, as a VIPR file.
        conflict: Whether to name rows and bounds that contradict one another, if the model is infeasible.
        report: Where to write an HTML report.
        waveforms: Where to show the whole solve on the modelled machine's clock, as PNG, SVG, PDF or CSV. With it,
            `auto` timing is `transient` on any hardware.
        testbench: Where to write the whole solve as a SPICE deck, beside a `.csv` file of the readings expected. It
            implies fixed wiring, and needs a network of real parts, such as `opamp`.
        callback: Called with the progress after each node or iteration. It stops the search by returning True.
        verbose: True or 1 prints the solver's log on standard error, and 2 adds a line for each relaxation.
        steps: The vectors of a loop, which are solved in turn on one network, with no presolve or cuts. It is a CSV or
            `.npz` file, or maps the keywords of `Solver.solve` to arrays with a row for each step. Limits hold for
            each step.

    Returns:
        The result, or with `steps` a `Loop` of them. A limit or Ctrl-C is no error: `Result.stop` names it.

    Raises:
        InputError: An option is bad, the method cannot take this model, or a file cannot be written. If that shows only
            after the solve, the other files are still written, and the error's `result` holds the answer.
    """
    problem = prepared(problem, demand)
    settings = Settings.among(locals(), problem.names)
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function; found {callback!r}")
    if steps is not None:
        refuse_outputs(locals())
        return solve_steps(problem, settings, steps_of(steps, problem), callback)
    outputs = Outputs(report=report, waveforms=waveforms, testbench=testbench)
    check_outputs(problem, [solution, certificate, *outputs.paths], [*hardware_files(hardware, network), start])
    settings, trace = outputs.prepare(problem, settings)
    evidence = Evidence(problem, certificate, conflict)
    with failures_deferred(result := solve_watched(problem, settings, callback, trace, evidence)):
        evidence.report_failure()
        if solution is not None:
            write_solution(Path(solution), result)
        outputs.write(problem, settings, result, trace)
    return result


def solve_watched(
    problem: Problem,
    settings: Settings,
    watch: Callable[[Progress], object] | None = None,
    trace: Trace | None = None,
    evidence: Evidence | None = None,
) -> Result:
    """Solve with checked settings. `watch` is the callback, and `trace` collects what reports and waveforms show."""
    if settings.is_fixed and evidence and evidence.is_wanted:
        raise InputError("a certificate or a conflict needs further networks, which fixed wiring does not have")

    def solve_on(controller: Controller, is_live: bool) -> Result:
        plan = None
        if settings.pass_limit is not None and isinstance(model := model_of(problem), Model):
            # Without presolve a reading is a point of the user's own model.
            plan = DirectPlanner(model, settings.method, replace(settings.options, presolve=False)).plan(model)
        return controller.solve(problem, watch if is_live else None, plan=plan, evidence=evidence if is_live else None)

    with closing(Measured(settings, lambda own, is_live: Controller(own, trace if is_live else None))) as measured:
        return measured.run(solve_on)


def solve_like_scipy(problem: Problem, flags: Mapping[str, object], pass_limit: int | None) -> Result:
    """Solve with these keywords of `solve`, but let presolve alone decide if it can, and limit the passes."""
    settings = Settings.among({**(solve.__kwdefaults__ or {}), **flags})
    with closing(Controller(settings)) as controller:
        return controller.solve(problem, pass_limit=pass_limit, presolve_decides=settings.presolve)
