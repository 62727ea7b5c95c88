"""Autoranging: choose the gains of a pass on nonideal hardware, so that its correction fills the converters' range."""

import math

_FILL = 0.35  # the share of the range that a correction should fill, which leaves headroom for a poor prediction
_SOURCE_FILL = 0.9  # the share of the sources' range that a residual may fill
_SMALLEST_SIGNAL = 1e-15  # smaller signals are rounding error, and are not amplified further
_FIRST_CORRECTION = 4  # the assumed ratio of a correction to its residual, before any has been measured
_MIN_SIZE_RATIO, _MAX_SIZE_RATIO = 1 / 8, 2.0  # limit the predicted change of a correction from one pass to the next
_OVERRANGE_FACTOR = 4  # a correction that saturated is assumed to be this much larger than predicted
# Powers of two by which the primal weight may change at once, and in all.
_PRIMAL_WEIGHT_STEP, _PRIMAL_WEIGHT_LIMIT = 3, 40
_DISTANCE_FLOOR = 1e-3  # as a share of the larger distance; keeps their ratio finite when one is zero
_TINY = 1e-300  # prevents a division by zero


class Autoranger:
    """Predicts the size of the next correction, in scaled units, and sets the gains to suit it.

    `primal_weight` is the reactions' gain over the levels' gain. A large one gives x long steps and y short ones.
    """

    def __init__(self, span: float, source_range: float) -> None:
        """`span` is the largest reading, and `source_range` the largest setting of a source."""
        self._span, self._source_range, self.primal_weight = span, source_range, 1.0
        self.frozen = False  # whether the primal weight must stay as it is
        self._sizes = self._errors = 0.0, 0.0  # the last correction, and the residuals before it
        self._gains = 1.0, 1.0

    def gains(self, port_error: float, node_error: float) -> tuple[float, float]:
        """Return the gains of the levels and reactions, assuming that the correction shrinks as the residuals have."""
        error, before = (
            max(self._weighted_max(port_error, node_error), _SMALLEST_SIGNAL),
            self._weighted_max(*self._errors),
        )
        last = self._weighted_max(*self._sizes)
        size = (
            last * min(max(error / before, _MIN_SIZE_RATIO), _MAX_SIZE_RATIO) if before else _FIRST_CORRECTION * error
        )
        gain = min(_FILL * self._span / max(size, _SMALLEST_SIGNAL), _SOURCE_FILL * self._source_range / error)
        self._errors, self._gains = (port_error, node_error), (gain, gain * self.primal_weight)
        return self._gains

    def widen(self) -> None:
        """Lower the next gains, after a correction that was out of range."""
        self.record_correction(*(_OVERRANGE_FACTOR * _FILL * self._span / gain for gain in self._gains))

    def record_correction(self, levels: float, reactions: float) -> None:
        self._sizes = levels, reactions

    def update_primal_weight(self, levels: float, reactions: float) -> None:
        """Move the primal weight halfway, on a log scale, to the ratio of the distances that x and y have moved."""
        if self.frozen:
            return
        floor = _DISTANCE_FLOOR * self._weighted_max(levels, reactions) + _TINY
        change = round(math.log2((levels + floor) / (reactions * self.primal_weight + floor)) / 2)
        power = math.log2(self.primal_weight) + min(max(change, -_PRIMAL_WEIGHT_STEP), _PRIMAL_WEIGHT_STEP)
        self.primal_weight = 2.0 ** min(max(power, -_PRIMAL_WEIGHT_LIMIT), _PRIMAL_WEIGHT_LIMIT)

    def limit(self, primal_weight: float) -> None:
        """Cap the primal weight, keeping it a power of two."""
        if self.primal_weight > primal_weight:
            self.primal_weight = 2.0 ** max(math.floor(math.log2(primal_weight)), -_PRIMAL_WEIGHT_LIMIT)

    def _weighted_max(self, level: float, reaction: float) -> float:
        return max(level, reaction * self.primal_weight)
