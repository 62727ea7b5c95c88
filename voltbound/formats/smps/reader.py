"""Find the three files of an SMPS model, and build its scenario tree."""

from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.digital.model.tree_model import TreeModel
from voltbound.formats.mps.reader import read_core
from voltbound.formats.smps.periods import read_periods
from voltbound.formats.smps.randomness import BOUND_TYPES, StochasticData
from voltbound.formats.smps.scenario_tree import from_elements, from_scenarios
from voltbound.formats.smps.stages import Stages
from voltbound.formats.source import Source, load
from voltbound.models.problem import Problem, problem_of

_PARTS = {"core": (".cor", ".core"), "time": (".tim", ".time"), "stochastic": (".sto", ".stoch", ".stoc")}


def read_smps(given: Source) -> Problem:
    """Read the model, given any one of its three files."""
    sources = [_load_part(given, part) for part in _PARTS]
    core_file, time_file, stochastic_file = sources
    core = read_core(core_file)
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
        if location.kind in BOUND_TYPES and len(model.domains[location.column].pieces) > 1:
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


def _load_part(given: Source, part: str) -> Source:
    """Load the core, time or stochastic file that has the same stem as `given`."""
    path = Path(given.path)
    stem, suffix = _stem_and_suffix(path.name)
    if suffix in _PARTS[part]:
        return given
    found = sorted(file for file in path.parent.iterdir() if _stem_and_suffix(file.name)[1] in _PARTS[part])
    found = [f for f in found if _stem_and_suffix(f.name)[0] == stem] or [
        f for f in found if _stem_and_suffix(f.name)[0].lower() == stem.lower()
    ]
    if len(found) > 1:
        raise InputError(f"both {found[0].name} and {found[1].name} could be its {part} file; keep one", given.path)
    if not found:
        raise InputError(f"its {part} file is missing: expected {stem}{_PARTS[part][0]} beside it", given.path)
    return load(found[0])


def _stem_and_suffix(name: str) -> tuple[str, str]:
    plain = Path(name[:-3] if name.lower().endswith(".gz") and len(name) > 3 else name)
    return plain.stem, plain.suffix.lower()
