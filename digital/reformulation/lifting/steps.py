"""Write a unit step and `floor` with an integer variable and linear rows.

Each needs a strict inequality, which no relaxation can hold. It becomes an open edge, which the search attends to.
"""

import math
from fractions import Fraction

import numpy as np

from voltbound.digital.reformulation.lifting.builder import Body
from voltbound.digital.reformulation.lifting.terms import TermCollector
from voltbound.digital.tolerances import DATA_ROUNDING

_FINEST_GRID = 10_000  # steps in a unit; the rows' tolerance would blur finer ones


def spacing_of(terms: TermCollector, body: Body) -> float:
    """One over the least q that makes q times the body a whole number at every point, or 0 if there is none."""
    if not all(terms.builder.domains[j].integer for j, _ in body.form):
        return 0.0
    steps = 1
    for number in (body.constant, *(a for _, a in body.form)):
        ratio = Fraction(number).limit_denominator(_FINEST_GRID)
        if (steps := math.lcm(steps, ratio.denominator)) > _FINEST_GRID or abs(ratio - number) > DATA_ROUNDING * abs(
            number
        ):
            return 0.0
    return 1 / steps


def step(terms: TermCollector, body: Body) -> Body:
    """1 where the body is positive, and 0 elsewhere."""
    builder, (low, high), spacing = terms.builder, terms.span(body), spacing_of(terms, body)
    if low > 0 or high <= 0:
        return Body(float(low > 0))
    if spacing == 1 and low == 0 and high == 1:
        return body
    if (u := terms.column(body)) not in terms.steps:
        on = terms.steps[u] = terms.variable(f"fixed({builder.names[u]})", (0, 1), integer=True)
        part = terms.product(on, u)
        builder.add_row(Body(linear={on: spacing, part: -1.0}))
        builder.add_row(Body(linear={u: 1.0, part: -1.0}))
        if not spacing:
            terms.open_edge(u, 0.0, 1, switch=on)
    return Body(linear={terms.steps[u]: 1.0})


def floor(terms: TermCollector, body: Body) -> Body:
    """The greatest whole number that is not above the body."""
    if (spacing := spacing_of(terms, body)) == 1:
        return body
    if (key := (body.form, body.constant)) not in terms.floors:
        low, high = np.floor(terms.span(body)).tolist()
        whole = terms.floors[key] = terms.variable(f"floor({terms.source!r})", (low, high), integer=True)
        rest = terms.column(Body(linear={whole: -1.0}).add(1.0, body))
        terms.builder.restrict(rest, 0.0, 1 - spacing)
        if not spacing:
            terms.open_edge(rest, 1.0, -1)
    return Body(linear={terms.floors[key]: 1.0})
