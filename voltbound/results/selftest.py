"""What `selftest` found, and its summary for a terminal."""

from dataclasses import dataclass
from typing import Any

from voltbound.analog.serial.selftest import WRONG_BY, Findings
from voltbound.circuits.text import printable, with_prefix
from voltbound.results.text import aligned

JSON_VERSION = 1


@dataclass(frozen=True)
class SelfTest:
    wiring: str  # its code
    channels: tuple[int, int, int]  # the numbers of DACs, ADCs and switch lines
    findings: Findings
    measured_seconds: float

    @property
    def passed(self) -> bool:
        return not self.findings.faults

    def to_dict(self) -> dict[str, Any]:
        faults, measurements, unseen = self.findings
        return {
            "format_version": JSON_VERSION,
            "passed": self.passed,
            "wiring": self.wiring,
            "faults": [fault._asdict() for fault in faults],
            "measurements": [each._asdict() for each in measurements],
            "unseen": unseen,
            "measured_seconds": self.measured_seconds,
        }

    def __str__(self) -> str:
        faults, measurements, unseen = self.findings
        lines = [("self-test", "passed" if self.passed else "failed")]
        lines += [("fault", printable(fault.text)) for fault in faults]
        lines.append(("wiring", "{}; DACs: {}; ADCs: {}; switch lines: {}".format(self.wiring, *self.channels)))
        if values := [each for each in measurements if each.nominal]:
            worst = max(values, key=lambda each: abs(each.measured / each.nominal - 1))
            error = 100 * (worst.measured / worst.nominal - 1)
            lines.append(("values", f"{len(values)} fitted; the farthest is {worst.name}, by {error:+.2g} %"))
            offsets = [each for each in measurements if not each.nominal]
            worst = max(offsets, key=lambda each: abs(each.measured))
            largest = f"{worst.name}, with {with_prefix(worst.measured, 'V')}"
            lines.append(("offsets", f"{len(offsets)} fitted; the largest is that of {largest}"))
        elif self.passed:
            lines.append(("values", "not measured, because the board is too large; only its channels were tested"))
        if unseen:
            lines.append(("unseen", f"an error of {100 * WRONG_BY:.0f} % could pass in {', '.join(unseen)}"))
        lines.append(("measured", f"{with_prefix(self.measured_seconds, 's')} on the port"))
        return aligned(lines)
