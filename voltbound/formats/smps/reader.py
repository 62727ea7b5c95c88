"""Find the three files of a model, and put them together."""

from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.digital.model.tree_model import TreeModel
from voltbound.formats.mps.reader import read_core
from voltbound.formats.smps.periods import read_periods
from voltbound.formats.smps.randomness import Randomness
from voltbound.formats.smps.scenario_tree import from_draws, from_scenarios
from voltbound.formats.smps.stages import Stages
from voltbound.formats.source import Source, load
from voltbound.models.problem import Problem, problem_of

_PARTS = {"core": (".cor", ".core"), "time": (".tim", ".time"), "stochastic": (".sto", ".stoch", ".stoc")}


def read_smps(given: Source) -> Problem:
    """`given` is any one of the three."""
    sources = [_part(given, part) for part in _PARTS]
    core = read_core(sources[0])
    model = core.model
    if model.nonlinear or model.program.quadratic.nnz:
        raise model.error("the core of a stochastic program must be linear")
    periods = read_periods(sources[1], core)
    randomness = Randomness(sources[2], core, periods)
    outcomes = [values for draw in randomness.draws for _, values in draw.outcomes]
    random = {place for values in outcomes + [scenario.values for scenario in randomness.scenarios] for place in values}
    for place in random:
        if place.kind in ("UP", "LO", "FX") and len(model.domains[place.column].pieces) > 1:
            raise sources[2].error(
                f"the semi-continuous {model.names[place.column]!r} cannot have a random bound", None
            )
    grow = from_scenarios if randomness.scenarios else from_draws
    root = grow(randomness, Stages(core, periods, random), len(periods.names))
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


def _part(given: Source, part: str) -> Source:
    path = Path(given.path)
    stem, suffix = _split(path.name)
    if suffix in _PARTS[part]:
        return given
    found = sorted(file for file in path.parent.iterdir() if _split(file.name)[1] in _PARTS[part])
    found = [f for f in found if _split(f.name)[0] == stem] or [
        f for f in found if _split(f.name)[0].lower() == stem.lower()
    ]
    if len(found) > 1:
        raise InputError(f"both {found[0].name} and {found[1].name} could be its {part} file; keep one", given.path)
    if not found:
        raise InputError(f"its {part} file is missing: expected {stem}{_PARTS[part][0]} beside it", given.path)
    return load(found[0])


def _split(name: str) -> tuple[str, str]:
    plain = Path(name[:-3] if name.lower().endswith(".gz") and len(name) > 3 else name)
    return plain.stem, plain.suffix.lower()
