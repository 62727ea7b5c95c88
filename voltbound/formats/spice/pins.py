"""Match the pins of a subcircuit to those of the part that it stands for."""

from collections.abc import Sequence

from voltbound.circuits.hardware.data_sheet import PART_PINS
from voltbound.digital.errors import InputError

OPEN, GROUNDED = "open", "ground"  # for pins that the part does not have, such as a shutdown
_SUPPLIES = ("V+", "V-")


def roles_of(name: str, pins: Sequence[str], stated: Sequence[str] | None, parameter: str) -> list[str]:
    """What each pin is, in the subcircuit's order.

    `stated` lists just that, or else the subcircuit's own names of the pins in the part's usual order.
    """
    usual = PART_PINS[parameter]
    order, given = f"{', '.join(usual[:-1])} and {usual[-1]}", [word.lower() for word in stated or ()]
    if stated is None:
        if len(pins) != len(usual):
            cause = f"{name!r} has {len(pins)} pins, and {parameter} needs {len(usual)}: {order}"
            raise InputError(f"{cause}; say what each one is with pins = [...]")
        return list(usual)
    known = {role.lower(): role for role in (*usual, OPEN, GROUNDED)}
    if sorted(given) == sorted(pins) and set(pins) <= known.keys():  # named for what they are, so both ways agree
        roles = [known[pin] for pin in pins]
    elif len(given) == len(pins) and set(given) <= known.keys():
        roles = [known[word] for word in given]
    elif len(set(given)) == len(given) == len(usual) and set(given) <= set(pins):
        roles = [usual[given.index(pin)] if pin in given else OPEN for pin in pins]
    else:
        raise InputError(
            f"pins must say what each of the {len(pins)} pins of {name!r} ({' '.join(pins)}) is, in the words "
            f"{', '.join(known.values())}, or name those that are {order}; found {list(stated)!r}"
        )
    for role in usual:
        if role not in _SUPPLIES and roles.count(role) != 1:
            raise InputError(f"pins must have {role} once, and has it {roles.count(role)} times")
    return roles
