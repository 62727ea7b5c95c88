"""The faults that an emulated board can be given."""

from dataclasses import dataclass, field


@dataclass
class InjectedFaults:
    """Channels are named as in `DAC3`, and resistors by their designators. A period of 0 is never."""

    drop: int = 0  # the period of the replies that are lost
    checksum: int = 0  # and of those that have a wrong checksum
    silent: int | None = None  # the number of replies after which there are no more
    stuck: dict[str, int] = field(default_factory=dict)  # the code or state of each such channel
    swapped: list[tuple[str, str]] = field(default_factory=list)
    resistors: dict[str, float] = field(default_factory=dict)  # the factor of each resistance
