"""Names as a certificate holds them: white space parts its words, and a percent sign starts a comment."""

import re

_AWKWARD = re.compile(r"[\s\x00-\x1f\ud800-\udfff]|^%|\\(?=u[0-9a-f]{4})")


def escaped(name: str) -> str:
    return _AWKWARD.sub(lambda found: f"\\u{ord(found.group()):04x}", name) or "\\u0000"
