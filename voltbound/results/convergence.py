"""How a solver's true error falls with time, if it is stopped without a proof."""

from typing import Any, NamedTuple


class Point(NamedTuple):
    limit: int  # on the passes or iterations
    seconds: float
    error: float  # the relative error of the objective or the worst violation of a row, whichever is larger


class Curve(NamedTuple):
    """One solver on one model. Its seconds are `modelled`, or else measured."""

    model: str
    solver: str
    modelled: bool
    points: tuple[Point, ...]

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"points": [point._asdict() for point in self.points]}
