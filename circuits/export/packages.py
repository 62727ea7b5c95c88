"""Pack the op-amps and the switches of a whole board into chips of four, in their industry's usual pinouts."""

from typing import NamedTuple

from voltbound.circuits.export.components import Component

UNITS_IN_A_CHIP = 4


class Chip(NamedTuple):
    name: str
    units: tuple[tuple[int, int, int], ...]  # the pins of each, in the order of its element's
    supplies: tuple[tuple[int, str], ...]  # pins and their nets


_SWITCH_UNITS = (2, 3, 1), (15, 14, 16), (10, 11, 9), (7, 6, 8)
_SWITCH_SUPPLIES = (13, "vplus"), (4, "vminus"), (12, "vlogic"), (5, "0")
QUAD_OPAMP = Chip("TL074", ((3, 2, 1), (5, 6, 7), (10, 9, 8), (12, 13, 14)), ((4, "vplus"), (11, "vminus")))
QUAD_CLOSED_LOW = Chip("DG411", _SWITCH_UNITS, _SWITCH_SUPPLIES)
QUAD_CLOSED_HIGH = Chip("DG412", _SWITCH_UNITS, _SWITCH_SUPPLIES)


class Package(NamedTuple):
    reference: str
    chip: Chip
    units: list[Component]  # the last package of each chip may have spare ones


def chip_for(kind: str, value: float) -> Chip | None:
    if kind == "analog switch":
        return QUAD_CLOSED_HIGH if value else QUAD_CLOSED_LOW
    return QUAD_OPAMP if kind == "op-amp" else None


def packages_of(components: list[Component]) -> list[Package]:
    """Neighbouring stages share a package, which keeps the tracks short."""
    packages: list[Package] = []
    for chip in (QUAD_OPAMP, QUAD_CLOSED_HIGH, QUAD_CLOSED_LOW):
        units = [part for part in components if chip_for(part.kind, part.value) == chip]
        for first in range(0, len(units), UNITS_IN_A_CHIP):
            packages.append(Package(f"IC{len(packages) + 1}", chip, units[first : first + UNITS_IN_A_CHIP]))
    return packages
