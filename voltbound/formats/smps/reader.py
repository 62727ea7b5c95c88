"""Read the three files of an SMPS model, and build its scenario tree."""

from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.digital.model.tree_model import TreeModel
from voltbound.formats.mps.reader import read_core
from voltbound.formats.smps.files import find_files, stem_of
from voltbound.formats.smps.periods import read_periods
from voltbound.formats.smps.randomness import BOUND_TYPES, StochasticData
from voltbound.formats.smps.scenario_tree import from_elements, from_scenarios
from voltbound.formats.smps.stages import Stages
from voltbound.formats.source import Source, load
from voltbound.models.problem import Problem, problem_of


def read_smps(given: Source) -> Problem:
    """Read the model, given any one of its three files or an index of them."""
    paths = find_files(given)
    sources = [given if path == Path(given.path) else load(path) for path in paths]
    try:
        return _read(given, sources)
    except InputError as error:
        if len({stem_of(path).lower() for path in paths}) == 1:
            raise
        # The fault may be that these files do not belong together.
        cause = f"{error.cause} (the model's files are {', '.join(path.name for path in paths)})"
        raise InputError(cause, error.path, error.line) from None


def _read(given: Source, sources: list[Source]) -> Problem:
    core_file, time_file, stochastic_file = sources
    core = read_core(core_file, needs_end=False)
    model = core.model
    if model.nonlinear or model.program.quadratic.nnz:
        raise model.error("the core of a stochastic program must be linear")
    periods = read_periods(time_file, core)
    randomness = StochasticData(stochastic_file, core, periods)
    outcomes = [values for element in randomness.elements for _, values in element.outcomes]
    random = {
        location for values in outcomes + [scenario.values for scenario in randomness.scenarios] for location in values
    }
    for location in random:
        if location.kind not in BOUND_TYPES or not core.columns[location.column].semicontinuous:
            continue
        lower, upper = core.columns[location.column].limits
        if location.kind != "UP" or not lower <= 0 <= upper:  # otherwise zero is in the interval, and leaves no gap
            raise stochastic_file.error(
                f"the semi-continuous {model.names[location.column]!r} cannot have a random bound", None
            )
    build_tree = from_scenarios if randomness.scenarios else from_elements
    root = build_tree(randomness, Stages(core, periods, random), len(periods.names))
    names, row_names = (
        [name for name, period in zip(listed, of, strict=True) if not period]
        for listed, of in ((model.names, periods.of_column), (model.row_names, periods.of_row))
    )
    tree = TreeModel(
        root=root,
        names=tuple(names),
        row_names=tuple(row_names),
        maximize=model.maximize,
        path=given.path,
        other_paths=tuple(source.path for source in sources),
    )
    given.notes += [note for source in sources if source is not given for note in source.notes]
    return problem_of(tree)
