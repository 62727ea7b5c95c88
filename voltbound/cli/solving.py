"""The `solve` command."""

import json
import os
from contextlib import nullcontext
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from voltbound.cli.common import (
    DemandOption,
    FeasibilityOption,
    FileArgument,
    GapOption,
    HardwareOption,
    JsonOption,
    MethodOption,
    NetworkOption,
    NodeLimitOption,
    ReportOption,
    SeedOption,
    StepsOption,
    TimeLimitOption,
    TimingOption,
    WiringOption,
    numbers,
    read_model,
    tell,
)
from voltbound.cli.progress import compilation_told, live_progress
from voltbound.digital.tolerances import ABSOLUTE_GAP, FEASIBILITY, GAMMA, GAP


def solve(
    file: FileArgument,
    engine: Annotated[
        str, typer.Option(metavar="auto|spice|ode|highs|serial:PORT", help="What solves the relaxations.")
    ] = "auto",
    method: MethodOption = "auto",
    network: NetworkOption = "voltage",
    hardware: HardwareOption = "ideal",
    seed: SeedOption = 0,
    timing: TimingOption = "auto",
    wiring: WiringOption = "auto",
    gap: GapOption = GAP,
    abs_gap: Annotated[float, typer.Option(help="Or at this gap, in the objective's units.")] = ABSOLUTE_GAP,
    feasibility: FeasibilityOption = FEASIBILITY,
    time_limit: TimeLimitOption = None,
    node_limit: NodeLimitOption = None,
    pass_limit: Annotated[int | None, typer.Option(metavar="N", help="Stop after this many passes.")] = None,
    steps: StepsOption = None,
    rescue: Annotated[bool, typer.Option("--rescue", help="Let HiGHS take relaxations that do not settle.")] = False,
    presolve: Annotated[bool, typer.Option(help="Reduce the model before it is wired.")] = True,
    cuts: Annotated[bool, typer.Option(help="Add cutting planes at the root.")] = True,
    soft_diodes: Annotated[
        bool, typer.Option(help="On ode, reach the ideal state of rest by sharpening soft diodes.")
    ] = True,
    rules: Annotated[
        str,
        typer.Option(
            metavar="strong|plain|printed",
            help="plain has no presolve or cuts; printed also leaves the papers unrepaired.",
        ),
    ] = "strong",
    jobs: Annotated[int, typer.Option(metavar="N", help="Processes for a large tree or a decomposition.")] = 1,
    gamma: Annotated[float, typer.Option(help="nested: rebalance a node to this share of its tolerance.")] = GAMMA,
    depth_tolerances: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="nested: share the gap among the levels in this proportion.")
    ] = None,
    leontief_solver: Annotated[
        str, typer.Option(metavar="auto|engine|elimination|iteration|sparse", help="leontief: what solves it.")
    ] = "auto",
    start: Annotated[Path | None, typer.Option(metavar="FILE", help="A feasible point, as a .sol file.")] = None,
    demand: DemandOption = None,
    solution: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a MIPLIB .sol file.")] = None,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE.vipr", help="Write an exact proof, which `verify` checks; also .gz.")
    ] = None,
    conflict: Annotated[
        bool, typer.Option("--conflict", help="If infeasible, name the rows and bounds at fault.")
    ] = False,
    report: ReportOption = None,
    waveforms: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Show the solve on the machine's clock: PNG, SVG, PDF or CSV.")
    ] = None,
    testbench: Annotated[
        Path | None,
        typer.Option(metavar="FILE.cir", help="Write the solve as a SPICE deck, and FILE.csv; implies --wiring fixed."),
    ] = None,
    failed_deck: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to leave the deck of a relaxation that does not settle.")
    ] = None,
    verbose: Annotated[
        int,
        typer.Option(
            "--verbose", "-v", count=True, show_default=False, help="Print the solver's log; -vv adds each relaxation."
        ),
    ] = 0,
    as_json: JsonOption = False,
) -> None:
    """Solve a model and prove the answer.

    Exits 0 with a proven answer (optimal, infeasible or unbounded), 1 without one, and 2 on bad input or if
    an output cannot be written.
    """
    from voltbound.arguments import hardware_files
    from voltbound.formats.solution import read_solution, write_solution
    from voltbound.formats.steps import steps_of
    from voltbound.formats.writing import check_outputs, failures_deferred
    from voltbound.models.dispatch import with_demand
    from voltbound.solver.api import solve_watched
    from voltbound.solver.evidence import Evidence
    from voltbound.solver.loop import refuse_outputs, solve_steps
    from voltbound.solver.outputs import Outputs
    from voltbound.solver.settings import Settings

    shares = None if depth_tolerances is None else numbers("depth_tolerances", depth_tolerances)
    settings = Settings.among(locals() | {"depth_tolerances": shares, "executor": None, "start": None})
    problem = with_demand(read_model(file), demand)
    if start:  # it is read by the model's names, and a bad flag should not wait for the model
        settings = replace(settings, start=read_solution(start, problem.names)[0])
    if steps:
        refuse_outputs(locals())
        vectors = steps_of(steps, problem)
        with compilation_told():
            loop = solve_steps(problem, settings, vectors)
        print(json.dumps(loop.to_dict(), allow_nan=False) if as_json else loop)
        raise typer.Exit(0 if loop.proven else 1)
    outputs = Outputs(report=report, waveforms=waveforms, testbench=testbench)
    check_outputs(
        problem, [solution, certificate, *outputs.paths, failed_deck], [*hardware_files(hardware, network), start]
    )
    settings, trace = outputs.prepare(problem, settings)
    evidence = Evidence(problem, certificate, conflict)
    with compilation_told(), nullcontext() if verbose else live_progress() as watch:
        result = solve_watched(problem, settings, watch, trace, evidence)
    with failures_deferred():
        try:
            evidence.report_failure()
            if solution and not write_solution(solution, result):
                tell("warning", f"there is no solution to write, so {solution} is left as it was")
            if (failed_deck or result.status == "inaccurate") and (deck := result.failed_deck):
                _write_failed_deck(deck, failed_deck, file)
            outputs.write(problem, settings, result, trace)
        finally:  # printing can block, so it comes last; but Ctrl-C during a plot must not cost the answer
            print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
    raise typer.Exit(0 if result.proven else 1)


def _write_failed_deck(deck: str, wanted: Path | None, model: Path) -> None:
    """Write the deck where it is wanted, or else to the working folder under a name that is still free."""
    from voltbound.formats.writing import OutputError, fail, write_by

    stem = model.name.partition(".")[0]
    names = (Path(f"{stem}-failed{f'-{k}' if k > 1 else ''}.cir") for k in count(1))
    path = wanted or next(name for name in names if not os.path.lexists(name))
    try:
        write_by(path, lambda file: file.write(deck.encode()))
        tell("warning", f"a relaxation did not settle; {path} is its circuit, for ngspice -b")
    except OutputError as error:
        if wanted:
            fail(error)
        else:
            tell("warning", f"a relaxation did not settle, and its deck is lost: {error}")
