"""A whole solve on the modelled machine's clock, as arrays in the model's own sense, ready to plot or to write."""

from collections.abc import Iterator, Sequence

import numpy as np

from voltbound.analog.board.timeline import Timeline
from voltbound.numerics.arrays import Floats
from voltbound.results.solve import Result

_MOST_COLUMNS = 200  # of each kind; a solve that wires many networks could have any number


class SolveWaveforms:
    """The signals, looks and bounds of a solve. A value that is missing or infinite is NaN.

    `levels` and `reactions` have a value for each of `times`, and `passes` numbers the pass of each from 1.
    `reactions` has the names of the model, and `ports` has the same signals by their place in the network.
    `checks` has the columns time, error and objective, and `progress` the columns time, nodes, objective and bound.
    """

    def __init__(self, timeline: Timeline, result: Result, maximize: bool, units: tuple[str, str]) -> None:
        self.result, self.seconds = result, result.modelled_seconds or 0.0
        self.units, sign = units, -1.0 if maximize else 1.0
        lengths = [len(signals.times) for signals, *_ in timeline.passes]
        self.times = np.concatenate([[], *(signals.times for signals, *_ in timeline.passes)])
        self.passes = np.repeat(np.arange(1, len(lengths) + 1), lengths)
        self.is_look = np.diff(self.passes, append=0) != 0
        self.levels: dict[str, Floats] = {}
        self.reactions: dict[str, Floats] = {}
        self.ports: dict[str, Floats] = {}
        for one, end, length in zip(timeline.passes, np.cumsum(lengths), lengths, strict=True):
            span, (_, levels, reactions, _) = slice(end - length, end), one.signals
            variables = _names(one.names, levels.shape[1], "number")
            rows = _names(one.row_names, min(one.rows, reactions.shape[1]), "row")
            self._fill(self.levels, span, levels, variables)
            self._fill(self.reactions, span, reactions, rows + [f"bounds of {name}" for name in variables])
            self._fill(self.ports, span, reactions, _names((), reactions.shape[1], "port"))
        checks = np.array(timeline.checks).reshape(-1, 4) * [1, 1, sign, sign]
        self.checks = _finite(checks[:, :3])
        self.progress = _finite(np.array(list(_progress(timeline, sign)), dtype=float).reshape(-1, 4))
        end = [self.seconds, result.nodes, result.objective, result.bound]
        self.progress = np.vstack([self.progress, np.array(end, dtype=float)])

    def _fill(self, waves: dict[str, Floats], span: slice, values: Floats, names: list[str]) -> None:
        for name, wave in zip(names, values.T, strict=False):
            if name not in waves and len(waves) < _MOST_COLUMNS:
                waves[name] = np.full(len(self.times), np.nan)
            if name in waves:
                waves[name][span] = wave


def _names(known: Sequence[str], count: int, kind: str) -> list[str]:
    return [known[k] if k < len(known) else f"{kind} {k}" for k in range(count)]


def _progress(timeline: Timeline, sign: float) -> Iterator[tuple[float, ...]]:
    """The milestones in order of time, with the bounds that the looks at a convex problem prove between them."""
    proven = [(check.seconds, 0, np.inf, check.bound) for check in timeline.checks if not np.isnan(check.bound)]
    nodes, objective, bound = 0, np.inf, -np.inf
    for event in sorted([*proven, *timeline.milestones], key=lambda event: event[0]):
        nodes, objective, bound = max(nodes, event[1]), min(objective, event[2]), max(bound, event[3])
        yield event[0], nodes, sign * objective, sign * min(bound, objective)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)
