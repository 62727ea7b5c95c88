"""The public `design`: search ranges of parameters for the best machine that has a required yield."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from voltbound.digital.errors import InputError
from voltbound.formats.toml.hardware_writer import hardware_text
from voltbound.formats.writing import failures_deferred, write_bytes, write_text
from voltbound.output.plots import check_picture
from voltbound.parsing.words import unknown
from voltbound.results.design import AIMS, SearchResult
from voltbound.results.study import StudyRow, spelt
from voltbound.studies.checkpoint import Key
from voltbound.studies.plan import Plan, Problems
from voltbound.studies.run import study
from voltbound.studies.runner import Runner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_A_STUDY_ALONE = ("sweep", "scaling", "heat_map", "deadline_plot", "report")
_COLUMNS = {"energy": "modelled_joules", "time": "modelled_seconds", "cost": "modelled_cost"}
# Unless told otherwise, the search makes this share of a whole study's trials, within these limits.
_USUAL_SHARE, _FEWEST_TRIALS, _MOST_TRIALS = 0.125, 40, 300
_MOST_SEEDS = 100_000


@dataclass(frozen=True, kw_only=True, repr=False)
class Design(SearchResult):
    """The outcome of `design`. `str()` gives the Pareto front and the verdict.

    A setting is a named tuple. It has the parameters as `setting`, its `seeds`, its yield as `share`, whether that
    `passes`, and the modelled `joules`, `seconds`, `worst_seconds` and `cost`.

    Attributes:
        minimize: What was minimised.
        min_yield: The required yield.
        winner: The best setting that kept its yield on new seeds, or None.
        confirmation: The winner's figures on those seeds, or None.
        hardware: The winner's parameters, as the `hardware` of `solve` takes them, or None.
        front: The Pareto front in energy, time and cost, of the settings that have the yield on all the search's seeds.
        tried: Every setting that was tried.
        rejected: The settings that lost their yield on new seeds, with their figures there.
        runs: The number of runs, with those that the CSV already had.
        possible_runs: The number of runs in a study of every setting.
    """

    def plot(self) -> "Figure":
        """Draw the settings that were tried, the Pareto front and the winner.

        Returns:
            A Matplotlib figure.
        """
        from voltbound.output.plots.pareto import pareto_figure

        return pareto_figure(self)


def design(
    problem: Problems,
    *,
    ranges: Mapping[str, Any],
    minimize: str = "energy",
    min_yield: float = 0.9,
    runs: int | None = None,
    winner: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Design:
    """Search for the machine with the least modelled energy, time or cost, as `voltbound design` does.

    Args:
        problem: The model, or several as for `study`. Yield, energy and time are then means over them all.
        ranges: For each parameter that `study` can sweep, a tuple `(low, high)`, text such as `"4:16"`, or a list.
        minimize: `energy`, `time` or `cost`.
        min_yield: The least share of solves that must be proven, and within the `deadline` if there is one.
        runs: No new setting is tried after this many runs. The default is an eighth of a whole study, from 40 to
            300 for each model.
        winner: Where to write the winner's hardware file.
        plot: Where to draw the Pareto front, as PNG, SVG or PDF.
        progress: Called with the number of runs that are done, and the number that are so far expected.
        **options: The keywords of `study`, such as `hardware`, `steps`, `deadline`, `seeds`, `jobs` and `csv`.

    Returns:
        The winner, if there is one, and the Pareto front.

    Raises:
        InputError: An option is bad, the hardware does not model the aim, or the CSV belongs to another study.
    """
    from voltbound.studies.search import Search

    usual = study.__kwdefaults__ or {}
    _check_options(
        ranges, minimize, min_yield, runs, options, [name for name in usual if name not in _OF_A_STUDY_ALONE]
    )
    plan = Plan(problem, {name: _range(values) for name, values in ranges.items()}, usual | options, bare=False)
    plan.check_outputs([plan.given["csv"], winner, check_picture(plot)])
    if plan.given["seeds"] > _MOST_SEEDS:
        raise InputError(f"seeds must be at most {_MOST_SEEDS:,}; found {plan.given['seeds']!r}")
    space = {name: values for name, values in plan.swept.items() if name != "model"}
    models = [(name,) for name in plan.swept["model"]] if "model" in plan.swept else [()]
    seeds = range(plan.given["seed"], plan.given["seed"] + plan.given["seeds"])
    whole = prod(map(len, space.values())) * len(seeds)
    trials = max(runs // len(models), 1) if runs else int(min(max(_USUAL_SHARE * whole, _FEWEST_TRIALS), _MOST_TRIALS))
    made: list[Key] = []
    expected, tell = (min(trials, whole) + 2 * len(seeds)) * len(models), progress or (lambda *_: None)

    def evaluate(wanted: list[tuple[dict[str, Any], int]]) -> list[list[StudyRow]]:
        keys = [(*setting.values(), *model, seed) for setting, seed in wanted for model in models]
        rows = runner.rows(keys, lambda done: tell(len(made) + done, max(expected, len(made) + len(keys) + 1)))
        _check_modelled(rows, minimize)
        made.extend(keys)
        return [rows[k : k + len(models)] for k in range(0, len(rows), len(models))]

    with Runner(plan, expected) as runner:
        search = Search(space, seeds, minimize, min_yield, evaluate)
        search.explore(trials)
        search.complete_front()
        best, confirmation = search.confirmed()
    tell(len(made), len(made))
    found = Design(
        minimize=minimize,
        min_yield=float(min_yield),
        winner=best,
        confirmation=confirmation,
        runs=len(made),
        possible_runs=whole * len(models),
        front=tuple(search.front()),
        tried=tuple(search.tried.values()),
        rejected=tuple(search.rejected.values()),
        hardware=plan.machine(best.setting)[0] | {"base": plan.hardware.base, "name": "designed"} if best else None,
    )
    with failures_deferred(found):
        runner.checkpoint.rewrite(made)
        _write(found, plan, winner, plot)
    return found


def _write(
    found: Design, plan: Plan, winner: str | os.PathLike[str] | None, plot: str | os.PathLike[str] | None
) -> None:
    if winner is not None and found.winner and found.hardware:
        family = plan.machine(found.winner.setting)[1]
        remarks = [
            f"The least modelled {found.minimize} that voltbound design found at a yield of {found.min_yield:g}."
        ]
        remarks.append(f"It was run with --network {family.name}.")
        remarks += [
            f".param {name}={spelt(value)}" for name, value in found.winner.setting.items() if name in family.parameters
        ]
        write_text(Path(winner), hardware_text(found.hardware, remarks))
    if plot is not None:
        from voltbound.output.plots.canvas import rendered

        write_bytes(Path(plot), rendered(found.plot(), Path(plot).suffix))


def _range(values: Any) -> Any:
    is_pair = isinstance(values, tuple) and len(values) == 2 and all(isinstance(end, Real) for end in values)
    return ":".join(repr(float(end)) for end in values) if is_pair else values


def _check_options(
    ranges: Any, aim: Any, min_yield: Any, runs: Any, options: Mapping[str, Any], known: list[str]
) -> None:
    if stray := [name for name in options if name not in known]:
        raise InputError(unknown("option", stray[0], known))
    if not (isinstance(ranges, Mapping) and ranges):
        raise InputError("a design needs the range of at least one parameter, such as bits=4:16")
    if not (isinstance(aim, str) and aim in AIMS):
        raise InputError(f"minimize must be energy, time or cost; found {aim!r}")
    if not (isinstance(min_yield, Real) and 0 < float(min_yield) <= 1):
        raise InputError(f"min_yield must be a share above 0 and at most 1; found {min_yield!r}")
    if not (runs is None or (isinstance(runs, Integral) and int(runs) >= 1)):
        raise InputError(f"runs must be a whole number, 1 or more; found {runs!r}")


def _check_modelled(rows: list[StudyRow], aim: str) -> None:
    if (run := [row for row in rows if row["proven"] and row["passes"]]) and not any(row[_COLUMNS[aim]] for row in run):
        raise InputError(
            f"this hardware has no modelled {aim} to minimise; examples/priced.hardware has all three aims"
        )
