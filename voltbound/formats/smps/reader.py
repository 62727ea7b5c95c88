"""Find the three files of a model, and put them together."""

from pathlib import Path

from digital.errors import InputError
from digital.model.problem import Problem
from digital.nested.problem import TreeProblem
from voltbound.formats.mps import read_core
from voltbound.formats.smps.growth import from_draws, from_scenarios
from voltbound.formats.smps.periods import read_periods
from voltbound.formats.smps.randomness import Randomness
from voltbound.formats.smps.stages import Stages
from voltbound.formats.text import Source, load

_PARTS = {"core": (".cor", ".core"), "time": (".tim", ".time"), "stochastic": (".sto", ".stoch", ".stoc")}


def read_smps(given: Source) -> Problem:
    """`given` is any one of the three."""
    sources = [_part(given, part) for part in _PARTS]
    core = read_core(sources[0])
    problem = core.problem
    if problem._nonlinear or problem._program.quadratic.nnz:
        raise problem._error("the core of a stochastic program must be linear")
    periods = read_periods(sources[1], core)
    randomness = Randomness(sources[2], core, periods)
    outcomes = [values for draw in randomness.draws for _, values in draw.outcomes]
    random = {place for values in outcomes + [scenario.values for scenario in randomness.scenarios] for place in values}
    for place in random:
        if place.kind in ("UP", "LO", "FX") and len(problem._domains[place.column].pieces) > 1:
            raise sources[2].error(
                f"the semi-continuous {problem.names[place.column]!r} cannot have a random bound", None
            )
    grow = from_scenarios if randomness.scenarios else from_draws
    root = grow(randomness, Stages(core, periods, random), len(periods.names))
    names, row_names = (
        [name for name, period in zip(listed, of, strict=True) if not period]
        for listed, of in ((problem.names, periods.of_column), (problem.row_names, periods.of_row))
    )
    tree = TreeProblem.__new__(TreeProblem)
    tree._plant(root, names, row_names, problem.maximize)
    tree._path, tree._other_paths = given.path, tuple(source.path for source in sources)
    given.notes += [note for source in sources if source is not given for note in source.notes]
    return tree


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
