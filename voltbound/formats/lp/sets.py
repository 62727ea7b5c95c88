"""Parse the SOS section of an LP file."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate

from voltbound.digital.errors import InputError
from voltbound.formats.logic import SetDeclaration
from voltbound.formats.lp.tokens import Token
from voltbound.parsing.words import number, shortened

# A name may hold colons, so the section is matched as text. Names have at most 255 characters.
_ITEM = re.compile(
    r""" ?(?:(?:(?P<name>\S{1,255}?) ?: ?)??[sS](?P<order>[12]) ?: ?:"""
    r"""|(?P<member>\S{1,255}?) ?: ?(?P<weight>[+-]? ?[0-9.][^\s:]*+)(?!:)|(?P<other>\S+))"""
)


def parse_sets(tokens: list[Token], column: Callable[[str, int], int]) -> Iterator[SetDeclaration]:
    """Yield each set as it begins. `column` gives the number of a variable that is named on a line."""
    texts = [" " * (not token.glued) + token.text for token in tokens]
    ends, current = list(accumulate(map(len, texts))), None
    for item in _ITEM.finditer("".join(texts)):
        line = tokens[bisect_right(ends, item.start())].line
        if item["order"]:
            yield (current := SetDeclaration(item["name"], int(item["order"]), line, []))
        elif item["other"] or current is None:
            expected = "a member such as x:1" if current else "S1:: or S2::"
            raise InputError(f"expected {expected}, found {shortened(item.group().strip())!r}", line=line)
        else:
            try:
                current.members.append((column(item["member"], line), number(item["weight"].replace(" ", ""))))
            except InputError as error:
                raise InputError(error.cause, line=line) from None
