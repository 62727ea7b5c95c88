"""Pick out what ngspice found wrong from all that it wrote."""

import re
from collections.abc import Sequence

STALLED = 75  # the exit status of a child whose transient no longer advances
# With these ngspice refuses a line of a deck or, worse, goes on without a part of it.
_REFUSAL = re.compile(r"error|fatal|unrecognized parameter|model issue|unknown", re.IGNORECASE)
_FAILURE = re.compile(r"error|fatal|singular matrix|too small", re.IGNORECASE)
_REFUSAL_LINES = 3  # a heading, the line of the deck, and the cause
_LONGEST = 160  # characters of one line


def refusal(lines: Sequence[str]) -> str | None:
    """The first complaint among the lines that ngspice wrote while it loaded a deck."""
    first = next((k for k, line in enumerate(lines) if _REFUSAL.search(line)), None)
    if first is None:
        return None
    # Its line numbers are those of a deck that the user never sees.
    heading = r"^(?:Warning: Model issue|Error) on line[ \d]*(?:or its substitute)?:$"
    return _joined([line for line in lines[first : first + _REFUSAL_LINES] if not re.match(heading, line.strip())])


def failure(lines: Sequence[str]) -> str:
    """Why an analysis failed. The first complaint is the cause, and the last says where it ended."""
    statements = re.sub(r"\n\s*(?=in line )", " ", "\n".join(lines)).split("\n")
    found = [line for line in statements if _FAILURE.search(line)]
    return _joined([*found[:1], *found[-1:]] if found else lines[-_REFUSAL_LINES:])


def _joined(lines: Sequence[str]) -> str:
    return "; ".join(dict.fromkeys(" ".join(line.split())[:_LONGEST] for line in lines if line.strip()))
