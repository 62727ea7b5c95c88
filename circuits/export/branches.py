"""Reduce the components of one stage to a few branches between nets, each a tree of parts in series and in parallel."""

import textwrap
from typing import NamedTuple

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.export.components import UNITS, Component
from voltbound.circuits.text import with_prefix

GROUND = "0"
_SUMMED = ("vccs", "nonlinear resistor", "nonlinear source")  # those between the same nets are drawn as one
_SHORTEST_LINE, _LETTERS_PER_TERM = 18, 3  # a longer formula wraps at more characters, so that it stays a few lines


class Branch(NamedTuple):
    """One part from `start` to `end`, or else `children` that are in "series" or in "parallel"."""

    start: str
    end: str
    kind: str
    text: str = ""
    forward: bool = True  # whether the part's first pin is at the start
    children: tuple["Branch", ...] = ()
    plus: str = GROUND  # an op-amp's other input

    def from_net(self, net: str) -> "Branch":
        if net == self.start:
            return self
        children = [child.from_net(child.end) for child in self.children]
        children = children[::-1] if self.kind == "series" else children
        return self._replace(start=self.end, end=self.start, forward=not self.forward, children=tuple(children))

    @property
    def parts(self) -> tuple["Branch", ...]:
        """Its pieces in series."""
        return self.children if self.kind == "series" else (self,)


def branches_of(circuit: Circuit, components: list[Component], kept: set[str], designated: bool) -> list[Branch]:
    """`kept` are the nets that must stay the ends of branches. Every other net that joins just two of them goes."""
    branches, sums = [], dict[tuple[str, ...], list[Component]]()
    for part in components:
        kind = part.parts.kind
        if kind in _SUMMED:
            sums.setdefault(part.nets[:2], []).append(part)
        elif kind == "op-amp":
            branches.append(Branch(part.nets[1], part.nets[2], kind, part.designator, plus=part.nets[0]))
            kept = kept | set(part.nets)
        elif part.value or kind != "current source":
            branches.append(Branch(part.nets[0], part.nets[1], kind, _text(circuit, part, designated)))
    branches += [Branch(a, b, "vccs", _formula(circuit, terms, designated)) for (a, b), terms in sums.items()]
    for net in dict.fromkeys(net for branch in branches for net in branch[:2] if net not in kept):
        sides: dict[str, list[Branch]] = {}
        for branch in (branch.from_net(net) for branch in branches if net in branch[:2]):
            sides.setdefault(branch.end, []).append(branch)
        # Parts in parallel are drawn side by side only between two of the stage's own nets.
        chains = all(len(side) == 1 and not any(part.children for part in side[0].parts) for side in sides.values())
        if len(sides) == 2 and (chains or GROUND not in sides):
            first, second = (bundled(side) for side in sides.values())
            joined = Branch(first.end, second.end, "series", children=first.from_net(first.end).parts + second.parts)
            place = next(k for k, branch in enumerate(branches) if net in branch[:2])
            branches = [branch for branch in branches if net not in branch[:2]]
            branches.insert(place, joined)
    return branches


def bundled(branches: list[Branch]) -> Branch:
    first = branches[0]
    return Branch(first.start, first.end, "parallel", children=tuple(branches)) if len(branches) > 1 else first


def _text(circuit: Circuit, part: Component, designated: bool) -> str:
    kind, words = part.parts.kind, [part.designator] if designated else []
    if kind in UNITS:
        words.append(with_prefix(part.value, UNITS[kind].replace("ohm", "Ω")) + " cell" * bool(part.parts.model))
    elif kind == "analog switch":
        words.append(f"{'if' if part.value else 'unless'} {part.nets[2]}")
    elif kind == "ccvs":
        words.append(f"R × current\n{'into' if part.value > 0 else 'out of'} {part.nets[2]}")  # noqa: RUF001
    elif kind != "diode":
        words.append(part.nets[2] if part.value == 1 else f"{part.value:.3g} {part.nets[2]}")
    return " ".join(words)


def _formula(circuit: Circuit, terms: list[Component], designated: bool) -> str:
    """Write a sum of currents in a few lines."""
    words, ohms = [], circuit.network.resistance
    for term in terms:
        is_linear, net = term.parts.kind == "vccs", term.nets[2]
        weight = term.value * ohms if is_linear else term.value
        name = net if is_linear else f"{term.designator + ':' if designated else ''}{term.parts.role}({net})"
        words.append(f"{'-' if weight < 0 else '+'}\xa0{abs(weight):.3g}\xa0{name}".replace("\xa01\xa0", "\xa0"))
    text = " ".join(words).removeprefix("+\xa0")
    text = f"({text})/R" if len(terms) > 1 else f"{text}/R"
    return "\n".join(textwrap.wrap(text, max(_SHORTEST_LINE, _LETTERS_PER_TERM * len(terms)), break_long_words=False))
