"""Sparse linear forms with exact coefficients, each confined to a range, and the eliminations that they allow."""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from voltbound.digital.termination import NoPointError
from voltbound.numerics.checkpoints import checkpoint

Limit: TypeAlias = Fraction | int | None  # None is no limit

_WORD = 256  # bits; an operation on longer numbers is charged as several
_FRACTION_WORK = 30  # the rational arithmetic on a row's limits costs about as much as this many entries


class WorkLimitError(Exception):
    """The test has used up its allowance, and has proven nothing."""


@dataclass(eq=False)
class Form:
    """low <= offset + the sum of `terms` <= high. The terms map columns to whole coefficients."""

    terms: dict[int, int]
    low: Limit
    high: Limit
    offset: int = 0


class System:
    """Forms that share their variables. `work` is the number of operations on entries that may still be spent."""

    def __init__(self, work: int) -> None:
        self.forms: list[Form] = []
        self._work = work
        self._holders: dict[int, dict[Form, None]] = defaultdict(dict)  # by column; a dict keeps the order repeatable

    def spend(self, work: int) -> None:
        checkpoint()
        self._work -= work
        if self._work < 0:
            raise WorkLimitError

    def add(self, form: Form) -> Form:
        self.forms.append(form)
        for j in form.terms:
            self._holders[j][form] = None
        return form

    def eliminate_continuous(self, j: int) -> None:
        """Remove a continuous variable by the form that confines it most narrowly. All forms must have both limits."""
        if not self._holders[j]:
            return
        self.spend(_FRACTION_WORK * len(self._holders[j]))
        pivot = min(self._holders[j], key=lambda form: (_width(form) / abs(form.terms[j]), len(form.terms)))
        for k in pivot.terms:
            del self._holders[k][pivot]
        for form in list(self._holders[j]):
            assert not (form.low is None or form.high is None or pivot.low is None or pivot.high is None)
            ratio = Fraction(-form.terms[j], pivot.terms[j])
            times, own = ratio.numerator, ratio.denominator
            self.spend((len(form.terms) + len(pivot.terms)) * (1 + (times * own).bit_length() // _WORD))
            form.terms = {k: own * a for k, a in form.terms.items()}
            for k, a in pivot.terms.items():
                self._change(form, k, times * a)
            least, most = sorted((times * pivot.low, times * pivot.high))
            form.low, form.high = own * form.low + least, own * form.high + most
        pivot.terms, pivot.low, pivot.high = {}, None, None

    def only_value(self, form: Form) -> int | None:
        """The one value that a form's terms can add up to at whole numbers, or None if there are several.

        They add up to a multiple of their greatest common divisor. Raises NoPointError if no multiple is in range.
        """
        if form.low is None or form.high is None:
            return None
        self.spend(1 + len(form.terms))
        low, high = math.ceil(form.low) - form.offset, math.floor(form.high) - form.offset
        step = math.gcd(*form.terms.values())
        least = low + -low % step if step else 0
        if not low <= least <= high:
            raise NoPointError
        return least if step and least + step > high else None

    def impose(self, form: Form, value: int) -> None:
        """Solve terms = value, and restate every form in the whole parameters of the solutions.

        Euclid's algorithm on the columns leaves the form one term, as in computing a Hermite normal form.
        """
        while True:
            pivot = min(form.terms, key=lambda j: (abs(form.terms[j]), len(self._holders[j])))
            divisor, column = form.terms[pivot], [(other, other.terms[pivot]) for other in self._holders[pivot]]
            self.spend(len(form.terms) * sum(1 + a.bit_length() // _WORD for _, a in column))
            if len(form.terms) == 1:
                break
            for j, entry in list(form.terms.items()):
                if j != pivot:
                    quotient = (2 * entry + divisor) // (2 * divisor)  # the nearest, which keeps the entries small
                    for other, a in column:
                        self._change(other, j, -quotient * a)
        for other, a in column:
            other.offset += a * (value // divisor)
            self._change(other, pivot, -a)

    def shrink_offsets(self, forms: list[Form]) -> bool:
        """Move each parameter to where these forms are nearest to zero. Returns whether any moved."""
        moved, chosen = False, set(forms)
        for j, holders in self._holders.items():
            self.spend(len(holders))
            column = [(form.terms[j], form.offset) for form in holders if form in chosen]
            length = sum(a * a for a, _ in column)
            if length and 2 * abs(along := sum(a * offset for a, offset in column)) > length:
                moved = True
                for form in holders:
                    form.offset -= form.terms[j] * ((2 * along + length) // (2 * length))
        return moved

    def _change(self, form: Form, j: int, by: int) -> None:
        if entry := form.terms.get(j, 0) + by:
            form.terms[j], self._holders[j][form] = entry, None
        elif by:
            del form.terms[j], self._holders[j][form]


def _width(form: Form) -> Fraction:
    assert form.low is not None and form.high is not None
    return Fraction(form.high - form.low)
