"""What `verify` returns."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from voltbound.circuits.text import printable
from voltbound.results.text import tabulated

JSON_VERSION = 1


class Violation(NamedTuple):
    """By how much a point misses a constraint, a domain or its stated objective; and as a share of the size."""

    kind: str
    name: str
    amount: float
    share: float


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. It is true if the file passed, and `str()` gives a summary.

    Attributes:
        verified: Whether the file passed.
        message: What the file proves, or the first thing that fails.
        violations: For a solution or readings, the ten worst, as named tuples `(kind, name, amount, share)`. A
            reading's share is that of its tolerance.
    """

    verified: bool
    message: str
    violations: tuple[Violation, ...] = ()

    def __bool__(self) -> bool:
        return self.verified

    def __str__(self) -> str:
        text = f"{'verified' if self.verified else 'rejected'}: {printable(self.message)}"
        rows = [
            [kind, printable(name), f"{amount:.3g}", f"{share:.3g}"] for kind, name, amount, share in self.violations
        ]
        if not rows:
            return text
        last = ["volts off", "tolerances"] if rows[0][0] == "reading" else ["violation", "share of its size"]
        return f"{text}\n\n{tabulated([['worst', 'name', *last], *rows])}"

    def to_dict(self) -> dict[str, Any]:
        """Convert to the object that `--json` prints.

        Returns:
            A dictionary of `format_version` and the fields. An infinite violation is None.
        """
        violations = [
            {key: None if value == math.inf else value for key, value in found._asdict().items()}
            for found in self.violations
        ]
        return {"format_version": JSON_VERSION, **vars(self), "violations": violations}
