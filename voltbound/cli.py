"""The command line. Each command imports what it needs, so that `--help` is quick."""

import json
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from digital.errors import InputError, ModelWarning
from digital.tolerances import ABSOLUTE_GAP, GAMMA, GAP
from voltbound import __version__
from voltbound.display import live_progress, printable, summary

if TYPE_CHECKING:
    from digital.model.problem import Problem

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="An MPS, QPS, LP, TOML, SMPS, CSV or GraphML model, gzipped or not.")
]
Network = Annotated[str, typer.Option(metavar="voltage|current", help="A limit is a diode with a source of this kind.")]
Hardware = Annotated[
    str, typer.Option(metavar="ideal|precision|bench|FILE", help="The parts and converters: a preset or a TOML file.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="Which machine of that hardware: its errors and its noise.")]
Demand = Annotated[float | None, typer.Option(metavar="MW", help="The load that a table of generating units meets.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"voltbound {__version__}")
        raise typer.Exit


@app.callback()
def _voltbound(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulated circuits solve the relaxations; a digital controller proves the optimum."""


@app.command()
def solve(
    file: File,
    engine: Annotated[str, typer.Option(metavar="auto|spice|ode|highs", help="What solves the relaxations.")] = "auto",
    method: Annotated[
        str,
        typer.Option(metavar="auto|branch|benders|nested|support|leontief", help="What the digital controller runs."),
    ] = "auto",
    network: Network = "voltage",
    hardware: Hardware = "ideal",
    seed: Seed = 0,
    gap: Annotated[float, typer.Option(help="Stop at this gap, as a share of max(1, |objective|).")] = GAP,
    abs_gap: Annotated[float, typer.Option(help="Or at this gap, in the objective's units.")] = ABSOLUTE_GAP,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after this long.")] = None,
    node_limit: Annotated[int | None, typer.Option(metavar="N", help="Stop after this many tree nodes.")] = None,
    rescue: Annotated[bool, typer.Option("--rescue", help="Let HiGHS take relaxations that do not settle.")] = False,
    presolve: Annotated[bool, typer.Option(help="Reduce the model before it is wired.")] = True,
    cuts: Annotated[bool, typer.Option(help="Add cutting planes at the root.")] = True,
    rules: Annotated[
        str, typer.Option(metavar="strong|plain", help="plain is the paper's search alone, with no presolve or cuts.")
    ] = "strong",
    jobs: Annotated[int, typer.Option(metavar="N", help="Processes for the subproblems of a decomposition.")] = 1,
    gamma: Annotated[float, typer.Option(help="nested: rebalance a node to this share of its tolerance.")] = GAMMA,
    depth_tolerances: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="nested: share the gap among the levels in this proportion.")
    ] = None,
    leontief_solver: Annotated[
        str, typer.Option(metavar="auto|engine|elimination|iteration|sparse", help="leontief: what solves it.")
    ] = "auto",
    start: Annotated[Path | None, typer.Option(metavar="FILE", help="support: the first plan, as a .sol file.")] = None,
    demand: Demand = None,
    solution: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a MIPLIB .sol file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")] = False,
) -> None:
    """Solve a model and prove the answer.

    Exits 0 with a proven answer (optimal, infeasible or unbounded), 1 without one, and 2 on bad input.
    """
    from voltbound.api import solve_watched
    from voltbound.formats.dispatch import with_demand
    from voltbound.formats.output import check_writable
    from voltbound.formats.solution import read_solution, write_solution
    from voltbound.settings import Settings

    shares = None if depth_tolerances is None else _numbers("depth_tolerances", depth_tolerances)
    plan = None if start is None else read_solution(start)
    settings = Settings.among(locals() | {"depth_tolerances": shares, "start": plan, "executor": None})
    problem = with_demand(_read(file), demand)
    if solution:
        check_writable(solution, problem)
    with live_progress() as watch:
        result = solve_watched(problem, settings, watch)
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else summary(result))
    if solution and not write_solution(solution, result):
        _tell("warning", f"there is no solution to write, so {solution} is left as it was")
    raise typer.Exit(0 if result.proven else 1)


@app.command()
def netlist(file: File, network: Network = "voltage", demand: Demand = None) -> None:
    """Print the root relaxation as a deck for `ngspice -b`."""
    from voltbound import api

    print(api.netlist(_read(file), network=network, demand=demand), end="")


@app.command()
def doctor() -> None:
    """Show what is installed, and how to install the rest."""
    from voltbound.doctor import examine

    findings = examine()
    for finding in findings:
        print(f"{finding.subject:10} {finding.state:8} {printable(finding.detail)}")
    raise typer.Exit(int(any(finding.state == "broken" for finding in findings)))


def _read(file: Path) -> "Problem":
    from voltbound.formats.reader import read

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        problem = read(file)
    for warning in caught:
        _tell("warning", str(warning.message))
    return problem


def _numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} must be numbers with commas between them; found {text!r}") from None


def _tell(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def main() -> None:
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not cost the result
    try:
        app(prog_name="voltbound")
    except InputError as error:
        _tell("error", str(error))
        sys.exit(2)
