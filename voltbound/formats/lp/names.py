"""Recognise the names of an LP file that its tokens do not show: those that hold a colon, or look like a number."""

from collections import Counter

from voltbound.formats.lp.tokens import EXPRESSIONS, INFINITE, LISTS, LpSection, Token

NOT_FINITE = (*INFINITE, "nan")
# CPLEX allows a name 255 characters, and so no more tokens. The limit keeps the search for a colon short.
_TOKENS_IN_NAME = 255


def word(tokens: list[Token], start: int) -> tuple[str, int]:
    """Return the name that starts at a token and runs on over colons, as `t_12:30` does, and the position after it."""
    end, limit = start + 1, min(len(tokens), start + _TOKENS_IN_NAME)
    if end < limit and tokens[end].text == ":":
        while end < limit and tokens[end].glued and _is_part_of_name(tokens[end]):
            end += 1
        while tokens[end - 1].text == ":":
            end -= 1
    return "".join(token.text for token in tokens[start:end]), end


def _is_part_of_name(token: Token) -> bool:
    return token.kind in ("name", "number") or token.text in (":", ",", ".")


class Names:
    """What the whole file shows about its names."""

    def __init__(self, found: list[LpSection]) -> None:
        self.like_numbers: set[str] = set()  # variables named inf or nan, which stand where no number can
        self._uses: Counter[str] = Counter()  # of each word with a colon inside
        for kind, _, tokens, *_ in found:
            for k, token in enumerate(tokens):
                if token.text == ":" and token.glued and k:
                    self._uses[word(tokens, k - 1)[0]] += 1
                elif token.kind == "name" and token.text.lower() in NOT_FINITE and _is_variable(kind, tokens, k):
                    self.like_numbers.add(token.text)

    def label(self, tokens: list[Token], start: int) -> tuple[str | None, int]:
        """Return the label at the start of the objective or a row, or None, and the position after it."""
        first, second = tokens[start : start + 2]
        if first.kind not in ("name", "number"):
            return None, start
        is_spaced = first.line == second.line and not second.glued
        if is_spaced and (first.kind, second.kind, tokens[start + 2].text) == ("number", "name", ":"):  # `1 demand:`
            name = word(tokens, start + 1)[0]
            if ":" not in name:  # `2 t:1` is a term
                return first.text + name, start + 3
        end = start + 1
        while tokens[end].glued and end - start < _TOKENS_IN_NAME:
            end += 1
        end += tokens[end].text == ":" and tokens[end - 1].text != ":"
        if tokens[end - 1].text == ":":  # everything before it is the label, as in `cap:1:` or `a-b:`
            return "".join(token.text for token in tokens[start : end - 1]), end
        # `a:b` is a label and a variable. But no label is used twice, so a word that recurs is one variable.
        name = word(tokens, start)[0]
        colon = next((k for k in range(start, end) if tokens[k].text == ":" or tokens[k].kind == "compare"), start)
        if tokens[colon].text != ":" or (":" in name and self._uses[name] > 1):
            return None, start
        return "".join(token.text for token in tokens[start:colon]), colon + 1


def _is_variable(section: str, tokens: list[Token], k: int) -> bool:
    """Whether a token is in a list of variables, follows a coefficient, or is the subject of a bound."""
    before, after = (
        [token for token in near if token.line == tokens[k].line]
        for near in (tokens[max(k - 2, 0) : k], tokens[k + 1 : k + 2])
    )
    kinds = [token.kind for token in before]
    if section in EXPRESSIONS:
        return kinds[-1:] == ["number"]
    if section in LISTS or kinds == ["number", "compare"]:
        return True
    return any(token.text.lower() in ("free", "=") or (token.kind, *kinds[-1:]) == ("compare",) * 2 for token in after)
