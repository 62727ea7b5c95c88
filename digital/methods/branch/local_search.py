"""Find points that meet nonconvex terms, by a series of convex programs on the engine.

Each program replaces the terms by their tangents at the last point, and has a convex model of their curvature in its
objective, as in sequential quadratic programming. The controller only sets up the next one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import PrimalDual, Request
from voltbound.digital.methods.branch.ordered_sets import hold_to_windows
from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.model.domain_table import round_into_domains
from voltbound.digital.reformulation.envelopes.enveloped import EnvelopedEngine, with_term_rows
from voltbound.digital.reformulation.envelopes.term_rows import differentiate
from voltbound.digital.reformulation.lifting.lifted import OrderedSet
from voltbound.numerics.arrays import Floats, as_csr
from voltbound.numerics.operations import count

_BASE_BUDGET, _BUDGET_SHARE = 30, 0.15  # it may take this many programs, and this share of the others
_MOST_STEPS, _FREE_STEPS = 14, 7  # after the second number, the steps shrink come what may
# A move across a variable's range first costs this share of the objective, which grows by this factor at a bad step.
_FIRST_DAMPING, _STIFFENING = 1e-3, 10.0
_NEARLY_MET, _SETTLED = 1e-6, 1e-9  # a term's relative error, and the objective's relative change
_INSET = 1e-6  # of a range; a point with no finite slope is moved inward by this
_NARROWEST = 1e-12  # a range counts as at least this, which keeps its damping finite
_LARGEST = 1e10  # of a value or a slope
_TERM_OPERATIONS = 200


class LocalSearch:
    """Keeps the discrete variables and the choices of the ordered sets, and offers its points to the incumbent."""

    def __init__(self, relaxer: Relaxer, engine: EnvelopedEngine, sets: Sequence[OrderedSet], request: Request) -> None:
        self._relaxer, self._engine, self._terms, self._sets = relaxer, engine, engine.terms, sets
        self._program, self._request = relaxer.opened, request._replace(rough=True, heuristic=True)
        self._operands = np.union1d(self._terms.left, self._terms.right)
        self.solves = 0

    def affordable(self, promising: bool) -> bool:
        relaxer = self._relaxer
        return self.solves <= _BASE_BUDGET * relaxer.thrift + _BUDGET_SHARE * (1 + 3 * promising) * relaxer.solves

    def errors(self, x: Floats) -> tuple[Floats, Floats]:
        """By how much each term's result is wrong on a side that matters, and the terms' values and derivatives."""
        terms, found = self._terms, np.empty((4, len(self._terms.result)))
        differentiate(terms, np.ascontiguousarray(x), found)
        count(_TERM_OPERATIONS * len(terms.result), "search")
        errors = np.nan_to_num(found[0] - x[terms.result], nan=_LARGEST).clip(-_LARGEST, _LARGEST)
        return np.abs(errors) * np.where(errors > 0, terms.sides[:, 0], terms.sides[:, 1]), found

    def relative_error(self, x: Floats) -> float:
        """The largest error of a term, beside the size of its result."""
        return float((self.errors(x)[0] / (1 + np.abs(x[self._terms.result]))).max(initial=0.0))

    def run(self, x: Floats, lower: Floats, upper: Floats, optimising: bool = True) -> Floats | None:
        """Search from x within these bounds. Returns the last point that was feasible, if any was."""
        relaxer, rows = self._relaxer, self._relaxer.program.rows
        lower, upper = (
            np.append(own[:rows], given[rows:])
            for own, given in ((relaxer.program.lower, lower), (relaxer.program.upper, upper))
        )
        low, high, rounded = lower[rows:], upper[rows:], np.empty_like(x)
        round_into_domains(relaxer.table, np.clip(x, low, high), rounded)
        low[relaxer.table.integer] = high[relaxer.table.integer] = rounded[relaxer.table.integer]
        _hold_to_pieces(relaxer, rounded, low, high)
        if not (hold_to_windows(self._sets, x, low, high) and relaxer.propagator.tighten(lower.copy(), upper.copy())):
            return None
        x, prices, start = np.clip(rounded, low, high), self._engine.prices * optimising, None
        widths = np.clip(high - low, _NARROWEST, 10 * (1 + np.abs(x))) + (low == high)
        objective, error, feasible = self._program.objective(x), np.inf, None
        damping = _FIRST_DAMPING * max(abs(objective), 1.0)
        for step in range(_MOST_STEPS):
            program = self._tangent_program(x, low, high, prices, damping / widths**2, optimising)
            if program is None or relaxer.clock.expired:
                break
            self._engine.forget()
            self._engine.inner.open(program)
            found = self._engine.inner.solve(self._request._replace(start=start), relaxer.clock)
            self.solves += 1
            if found.outcome != "optimal" or found.x is None or found.y is None:
                break
            x, start, prices = found.x, PrimalDual(found.x, found.y), -found.y[rows : program.rows]
            before, objective = (error, objective), self._program.objective(x)
            error = self.relative_error(x)
            if error < _NEARLY_MET and relaxer.incumbent.offer(x, strictly=True):
                feasible, change = x, abs(objective - before[1])
                hopeless = objective - relaxer.incumbent.objective > 10 * change
                if hopeless or not optimising or change <= _SETTLED * max(abs(objective), 1.0):
                    break
            if (error > before[0] / 2 and error >= _NEARLY_MET) or step >= _FREE_STEPS:
                damping *= _STIFFENING
        return feasible

    def _tangent_program(
        self, x: Floats, low: Floats, high: Floats, prices: Floats, damping: Floats, optimising: bool
    ) -> ConvexProgram | None:
        """The program around x, or None if the terms have no finite tangents there."""
        terms, program, found = self._terms, self._program, self.errors(x)[1]
        if not (np.abs(found[:3]) < _LARGEST).all():
            inset = _INSET * np.minimum(high - low, 1 + np.abs(x))
            found = self.errors(x := np.clip(x, low + inset, high - inset))[1]
            found[1, low[terms.left] == high[terms.left]] = 0.0
            if not (np.abs(found[:3]) < _LARGEST).all():
                return None
        value, left, right, curvature = found
        # A product's curvature along its rising diagonal, and a function's where it is convex.
        ratio, size = (
            np.sqrt(damping[terms.left] / damping[terms.right]),
            np.abs(prices) / 2 * (terms.left != terms.right),
        )
        bent = np.nan_to_num(prices * curvature).clip(0, _LARGEST)
        first = np.concatenate([terms.left, terms.right, terms.left, terms.right, self._operands])
        second = np.concatenate([terms.left, terms.right, terms.right, terms.left, self._operands])
        crossed = size * np.sign(prices)
        entries = np.concatenate([size * ratio + bent, size / ratio, crossed, crossed, damping[self._operands]])
        model = as_csr((entries, (first, second)), program.quadratic.shape)
        smooth_terms = program.smooth_terms
        program = replace(
            program,
            cost=program.cost * optimising - model @ x,
            quadratic=as_csr(model + program.quadratic) if optimising and program.quadratic.nnz else model,
            constant=program.constant + float(x @ (model @ x)) / 2,
            lower=np.append(program.lower[: program.rows], low),
            upper=np.append(program.upper[: program.rows], high),
            smooth_terms=smooth_terms if optimising else smooth_terms and smooth_terms.only(smooth_terms.in_rows),
        )
        limit, owners = value - left * x[terms.left] - right * x[terms.right], np.arange(len(value))
        limits = np.where(terms.sides[:, 0], limit, -np.inf), np.where(terms.sides[:, 1], limit, np.inf)
        return with_term_rows(program, terms, owners, np.column_stack([np.ones(len(value)), -left, -right]), *limits)


def _hold_to_pieces(relaxer: Relaxer, x: Floats, low: Floats, high: Floats) -> None:
    """Confine each variable with gaps to the interval of its domain in which x lies."""
    table = relaxer.table
    owners = np.repeat(np.arange(len(x)), np.diff(table.start))
    holds = (table.lows <= x[owners]) & (x[owners] <= table.highs)
    low[owners[holds]] = np.maximum(low[owners[holds]], table.lows[holds])
    high[owners[holds]] = np.minimum(high[owners[holds]], table.highs[holds])
