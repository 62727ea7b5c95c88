"""Choose the zooms of each pass on imperfect hardware, so that its correction fills the converters' range."""

import math

_FILL = 0.35  # the share of the range that a correction should fill
_SMALLEST_SIGNAL = 1e-15
_BALANCE_STEP, _BALANCE_LIMIT = 3, 40  # powers of two


class Ranging:
    """`balance` is the zoom of the reactions over that of the levels. A large one lets x go far and holds y back.

    Sizes and errors are in scaled units.
    """

    def __init__(self, span: float, room: float) -> None:
        """`span` is the largest reading, and `room` the largest setting of a source."""
        self._span, self._room, self.balance = span, room, 1.0
        self._sizes = self._errors = 0.0, 0.0  # of the last correction, and before it
        self._zooms = 1.0, 1.0

    def zooms(self, port_error: float, node_error: float) -> tuple[float, float]:
        """A correction is expected to shrink as the errors have."""
        error, before = max(self._joined(port_error, node_error), _SMALLEST_SIGNAL), self._joined(*self._errors)
        size = self._joined(*self._sizes) * min(max(error / before, 1 / 8), 2.0) if before else 4 * error
        zoom = min(_FILL * self._span / max(size, _SMALLEST_SIGNAL), 0.9 * self._room / error)
        self._errors, self._zooms = (port_error, node_error), (zoom, zoom * self.balance)
        return self._zooms

    def widen(self) -> None:
        """The correction did not fit the range."""
        self.moved(*(4 * _FILL * self._span / zoom for zoom in self._zooms))

    def moved(self, levels: float, reactions: float) -> None:
        self._sizes = levels, reactions

    def rebalance(self, levels: float, reactions: float) -> None:
        """Go half the way to the ratio of how far the two have travelled."""
        floor = 1e-3 * self._joined(levels, reactions) + 1e-300
        change = round(math.log2((levels + floor) / (reactions * self.balance + floor)) / 2)
        power = math.log2(self.balance) + min(max(change, -_BALANCE_STEP), _BALANCE_STEP)
        self.balance = 2.0 ** min(max(power, -_BALANCE_LIMIT), _BALANCE_LIMIT)

    def limit(self, balance: float) -> None:
        if self.balance > balance:
            self.balance = 2.0 ** max(math.floor(math.log2(balance)), -_BALANCE_LIMIT)

    def _joined(self, level: float, reaction: float) -> float:
        return max(level, reaction * self.balance)
