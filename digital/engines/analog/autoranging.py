"""Choose the zooms of each pass on imperfect hardware, so that its correction fills the converters' range."""

import math

_FILL = 0.35  # the share of the range that a correction should fill
_SMALLEST_SIGNAL = 1e-15
_PRIMAL_WEIGHT_STEP, _PRIMAL_WEIGHT_LIMIT = 3, 40  # powers of two


class Autoranger:
    """`primal_weight` is the zoom of the reactions over that of the levels. A large one lets x go far and holds y back.

    Sizes and errors are in scaled units.
    """

    def __init__(self, span: float, room: float) -> None:
        """`span` is the largest reading, and `room` the largest setting of a source."""
        self._span, self._room, self.primal_weight = span, room, 1.0
        self._sizes = self._errors = 0.0, 0.0  # of the last correction, and before it
        self._gains = 1.0, 1.0

    def gains(self, port_error: float, node_error: float) -> tuple[float, float]:
        """A correction is expected to shrink as the errors have."""
        error, before = max(self._joined(port_error, node_error), _SMALLEST_SIGNAL), self._joined(*self._errors)
        size = self._joined(*self._sizes) * min(max(error / before, 1 / 8), 2.0) if before else 4 * error
        gain = min(_FILL * self._span / max(size, _SMALLEST_SIGNAL), 0.9 * self._room / error)
        self._errors, self._gains = (port_error, node_error), (gain, gain * self.primal_weight)
        return self._gains

    def widen(self) -> None:
        """The correction did not fit the range."""
        self.moved(*(4 * _FILL * self._span / gain for gain in self._gains))

    def moved(self, levels: float, reactions: float) -> None:
        self._sizes = levels, reactions

    def update_primal_weight(self, levels: float, reactions: float) -> None:
        """Go half the way to the ratio of how far the two have travelled."""
        floor = 1e-3 * self._joined(levels, reactions) + 1e-300
        change = round(math.log2((levels + floor) / (reactions * self.primal_weight + floor)) / 2)
        power = math.log2(self.primal_weight) + min(max(change, -_PRIMAL_WEIGHT_STEP), _PRIMAL_WEIGHT_STEP)
        self.primal_weight = 2.0 ** min(max(power, -_PRIMAL_WEIGHT_LIMIT), _PRIMAL_WEIGHT_LIMIT)

    def limit(self, primal_weight: float) -> None:
        if self.primal_weight > primal_weight:
            self.primal_weight = 2.0 ** max(math.floor(math.log2(primal_weight)), -_PRIMAL_WEIGHT_LIMIT)

    def _joined(self, level: float, reaction: float) -> float:
        return max(level, reaction * self.primal_weight)
