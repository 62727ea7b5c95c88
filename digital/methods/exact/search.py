"""The search that writes a certificate. It knows the optimum already, so it goes depth first and keeps one path."""

import logging
import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from gmpy2 import gcd, lcm, mpq

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.elastic import elastic_program
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.methods.branch import splitting
from voltbound.digital.methods.branch.cutting import cut_root
from voltbound.digital.methods.branch.incumbent import Incumbent
from voltbound.digital.methods.branch.nodes import Branch
from voltbound.digital.methods.branch.objective_step import ObjectiveStep
from voltbound.digital.methods.branch.pseudocosts import Pseudocosts
from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.methods.exact.cuts import ProvingSeparator
from voltbound.digital.methods.exact.derivations import Derivations, Fact, Writer
from voltbound.digital.methods.exact.leaves import Leaves
from voltbound.digital.methods.exact.point import exact_point, value_of
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import SolveState
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.domain_table import continuous
from voltbound.digital.model.model import Model
from voltbound.digital.model.rational import Rational, RationalModel, Terms
from voltbound.digital.tolerances import ROUGH_DOMAIN
from voltbound.numerics.arrays import Floats, as_csr
from voltbound.numerics.checkpoints import checkpoint

_log = logging.getLogger(__name__)

_DEEPEST, _MOST_FAILURES = 5000, 20  # of the path, and of the nodes in it that should have closed and did not
_NEEDED_SHARE, _CUTOFF_SHARE = (
    0.999,
    0.5,
)  # of the allowed gap: what a leaf must prove, and what the engine is asked for
_STEP_MARGIN = 1e-6  # of the objective; a bound must pass a step by this to be rounded up to the next
_ACCURATE = Request(gap=1e-10, absolute_gap=1e-10, feasibility=1e-9, polish=True)

_Child: TypeAlias = tuple[Branch, PrimalDual | None]
_Node: TypeAlias = Generator["_Node", Fact, Fact]


class NoProofError(Exception):
    """No exact proof was reached, for the reason in the message."""


class Proof(NamedTuple):
    """What has been derived, without the objective's constant. With no bound, the model is infeasible."""

    bound: Rational | None
    point: list[Rational] | None
    objective: Rational | None


def _step_of(terms: Terms, integer: list[bool]) -> Rational | None:
    """The number of which every value of the terms is a whole multiple, if there is one."""
    if not (terms and all(integer[j] for j in terms)):
        return None
    return mpq(
        reduce(gcd, (a.numerator for a in terms.values()), 0), reduce(lcm, (a.denominator for a in terms.values()), 1)
    )


def _program(model: RationalModel, cost: Terms) -> ConvexProgram:
    entries, count, rows = Entries(), len(model.names), len(model.rows)
    for i, row in enumerate(model.rows):
        entries.extend([i] * len(row), row, map(float, row.values()))
    whole, sides = [False] * rows + model.integer, []
    for side, (inward, missing) in enumerate(((math.ceil, -np.inf), (math.floor, np.inf))):
        ends = zip((limits[side] for limits in model.limits), whole, strict=True)
        sides.append(
            np.array([missing if end is None else float(inward(end) if rounded else end) for end, rounded in ends])
        )
    costs = np.array([float(cost.get(j, 0)) for j in range(count)])
    return ConvexProgram(costs, as_csr((count, count)), entries.matrix(rows, count), sides[0], sides[1])


class ProofSearch:
    """Proves the status in `state`, which is `optimal` or `infeasible`. `run` raises NoProofError if it cannot."""

    def __init__(
        self,
        exact: RationalModel,
        model: Model,
        engine: AbstractEngine,
        options: Options,
        state: SolveState,
        writer: Writer,
    ) -> None:
        self._model, self._options, self.nodes = exact, options, 0
        self._x = self._root_point = state.x
        self._duals = state.multipliers if state.x is not None and len(state.x) == len(exact.names) else None
        self._sign, self._feasible = -1 if exact.maximize else 1, state.x is not None
        self._cost = {j: self._sign * a for j, a in exact.cost.items() if self._feasible}
        self._step, self._program = _step_of(self._cost, exact.integer), _program(exact, self._cost)
        self._aim = objective = state.objective - model.program.constant
        self._gap = options.allowed_gap(state.objective) if self._feasible else 0.0
        incumbent = Incumbent(FeasibilityChecker(model), options, np.asarray, ObjectiveStep())
        self._needed, incumbent.cutoff = objective - _NEEDED_SHARE * self._gap, objective - _CUTOFF_SHARE * self._gap
        margin = _STEP_MARGIN * max(1.0, abs(objective))
        if self._step and (below := objective - float(self._step)) + 2 * margin < self._needed:
            self._needed, self._aim, incumbent.cutoff = below + margin / 2, below + margin, below + 2 * margin
        integer = np.array(exact.integer, dtype=bool)
        table = continuous(len(integer))._replace(integer=integer, discrete=integer)
        self._open = partial(Relaxer, self._program, table, engine, incumbent, options, state.clock)
        self._derivations, self._clock = Derivations(exact, writer, Propagator(self._program, table)), state.clock

    def run(self) -> Proof:
        derivations, side = self._derivations, int(self._model.maximize)
        if self._feasible and not self._cost:
            return self._with_point(derivations.state(None, side, [], mpq(0)).limit)
        fact = self._plain_contradiction() or self._explore()
        if not self._feasible:
            derivations.state({}, 0, [(fact, 1)], fact.limit)  # the last step must be the result
            return Proof(None, None, None)
        if fact.absurd:
            raise NoProofError("in exact arithmetic the model is infeasible; its rows can be met only to a tolerance")
        limit, weight = self._sign * fact.limit, self._sign
        if self._step:
            steps = {j: a / self._step for j, a in self._cost.items()}
            fact = derivations.state(steps, 0, [(fact, weight / self._step)], limit / self._step, rounding=True)
            limit, weight = fact.limit * self._step, self._step
        bound = derivations.state(None, side, [(fact, weight)], limit).limit
        return self._with_point(bound)

    def _with_point(self, bound: Rational) -> Proof:
        """The point comes last, so that a time limit costs only that. A tree reports too few variables for one."""
        starts = [
            self._x,
            self._root_point if self._root_point is not self._x and not any(self._model.integer) else None,
        ]
        with self._clock.enforced():
            for x in starts:
                if (
                    x is not None
                    and len(x) == self._program.variables
                    and (point := exact_point(self._model, self._program, x)) is not None
                ):
                    return Proof(bound, point, value_of(self._model.cost, point))
        return Proof(bound, None, None)

    def _plain_contradiction(self) -> Fact | None:
        """Limits that cross, at once or when they are rounded to what whole numbers can reach."""
        derivations, model = self._derivations, self._model
        for port, (lower, upper) in enumerate(model.limits):
            if lower is None or upper is None:
                continue
            terms = model.rows[port] if port < len(model.rows) else {port - len(model.rows): mpq(1)}
            step = _step_of(terms, model.integer)
            if (math.ceil(lower / step) * step if step else lower) > upper:
                low, high = derivations.stated[port]
                assert low and high
                if step:
                    low = derivations.state(
                        {j: a / step for j, a in terms.items()}, 0, [(low, 1 / step)], lower / step, rounding=True
                    )
                return derivations.state({}, 0, [(low, step or 1), (high, -1)], low.limit * (step or 1) - upper)
        return None

    def _explore(self) -> Fact:
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        if fact := self._derivations.propagate(lower, upper):
            return fact
        self._relaxer = relaxer = self._open()
        self._pseudocosts, rows, start = Pseudocosts(relaxer), self._derivations.rows, None
        if relaxer.discrete.size and self._options.cuts and rows:
            separator = ProvingSeparator(relaxer, self._derivations, lower, upper)
            root = relaxer.solve(lower, upper, "branch", None, -math.inf)
            start = cut_root(relaxer, root, lower, upper, lambda _: None, logging.DEBUG, separator).start
            rows = separator.rows_of(relaxer.opened)
            _log.info("Certificate: cuts derived and kept for the search: %d", len(rows) - self._program.rows)
        self._bounds = Leaves(relaxer, self._derivations, rows, relaxer.opened, self._cost, self._needed)
        self._rays = Leaves(relaxer, self._derivations, rows, relaxer.opened, {}, 0.0)
        if self._duals is not None and (fact := self._bounds.close(self._duals, lower, upper, self._aim, at_root=True)):
            return fact
        path, sent = [self._node(lower, upper, None, start, 0, 0)], None
        while path:  # generators stand in for recursion, which Python limits to a thousand calls
            try:
                path.append(path[-1].send(sent))  # type: ignore[arg-type]
                sent = None
            except StopIteration as ended:
                path.pop()
                sent = ended.value
        assert isinstance(sent, Fact)
        return sent

    def _node(
        self, lower: Floats, upper: Floats, branch: Branch | None, start: PrimalDual | None, depth: int, failures: int
    ) -> _Node:
        relaxer, derivations = self._relaxer, self._derivations
        self.nodes += 1
        checkpoint()
        if depth > _DEEPEST or self.nodes > self._options.node_limit:
            raise NoProofError("its search went too deep" if depth > _DEEPEST else "its search reached the node limit")
        if branch and (fact := derivations.propagate(lower, upper, branch.variable)):
            return fact
        found = Relaxation("unsettled", -math.inf)
        if relaxer.discrete.size:
            found = relaxer.solve(lower, upper, "branch", start, -math.inf)
            if branch and branch.share:
                self._pseudocosts.observe(branch.variable, branch.up, branch.share, branch.objective, found)
            if fact := self._close(found, lower, upper, depth):
                return fact
        if not (children := self._children(found, lower, upper) if found.bound < self._needed else None):
            if isinstance(outcome := self._close_accurately(found.start, lower, upper, depth), Fact):
                return outcome
            children, failures = self._children_anywhere(outcome, lower, upper, failures), failures + 1
        place, cases = derivations.place, {}
        for child, own_start in children:
            own_lower, own_upper = lower.copy(), upper.copy()
            (own_lower if child.up else own_upper)[self._program.rows + child.variable] = child.value
            assumption = derivations.assume({child.variable: mpq(1)}, int(not child.up), int(child.value), depth)
            fact = yield self._node(own_lower, own_upper, child, own_start, depth + 1, failures)
            derivations.undo(place)
            if not fact.assumptions & assumption.assumptions:  # it holds on the other side too
                return fact
            cases[child.up] = fact, assumption
        return derivations.join(None, int(self._model.maximize), [cases[False], cases[True]])

    def _children(self, found: Relaxation, lower: Floats, upper: Floats) -> list[_Child]:
        """Split at a fractional variable, if there is one. The child that should be the harder goes first."""
        if found.outcome != "optimal" or found.x is None:
            return []
        gaps = self._relaxer.gaps(found.x)
        if not len(candidates := np.flatnonzero(gaps.depth > ROUGH_DOMAIN)):
            return []
        j, down, up = self._pseudocosts.choose(found, gaps, candidates, lower, upper, self.nodes)
        children = [
            (Branch(j, side is up, value, abs(value - found.x[j]) * (not side.observed), found.objective), side.start)
            for side, value in ((down, gaps.below[j]), (up, gaps.above[j]))
        ]
        return children[::-1] if up.gain < down.gain else children

    def _children_anywhere(self, found: Relaxation, lower: Floats, upper: Floats, failures: int) -> list[_Child]:
        """A node that should have closed may do so once more of its variables are fixed."""
        rows, table = self._program.rows, self._relaxer.table
        gaps = None if found.x is None else self._relaxer.gaps(found.x)
        split = (
            splitting.deepest(gaps)
            if gaps and gaps.depth.any()
            else splitting.anywhere(table, found.x, lower[rows:], upper[rows:])
        )
        if failures < _MOST_FAILURES and split:
            return [
                (Branch(split.variable, up, value, 0.0, 0.0), found.start)
                for up, value in ((False, split.below), (True, split.above))
            ]
        if found.outcome == "unsettled":
            raise NoProofError("a relaxation did not settle well enough")
        if found.outcome == "optimal" and not self._feasible:
            raise NoProofError("the contradiction is too slight for the engine to find again")
        raise NoProofError("the multipliers of a relaxation could not be repaired into an exact proof")

    def _close(self, found: Relaxation, lower: Floats, upper: Floats, depth: int) -> Fact | None:
        if found.outcome == "infeasible" and found.ray is not None:
            return self._rays.close(found.ray, lower, upper, 0.0, at_root=False)
        if (
            found.y is not None
            and max(found.bound, found.objective if found.outcome == "optimal" else -math.inf) > self._needed
        ):
            return self._bounds.close(found.y, lower, upper, self._aim, at_root=not depth)
        return None

    def _close_accurately(
        self, start: PrimalDual | None, lower: Floats, upper: Floats, depth: int
    ) -> Fact | Relaxation:
        """Solve with no cutoff, ever more accurately. Returns the last answer if none closes the node."""
        relaxer = self._relaxer
        ports, box = relaxer.opened.rows + relaxer.discrete, self._program.rows + relaxer.discrete
        program = replace(relaxer.opened, lower=relaxer.opened.lower.copy(), upper=relaxer.opened.upper.copy())
        program.lower[ports], program.upper[ports] = lower[box], upper[box]
        for request in (Request(gap=0.0, absolute_gap=self._gap / 10 or 1e-7, polish=True), _ACCURATE):
            relaxer.engine.set_bounds(program.lower, program.upper)
            found = relaxer.engine.solve(request._replace(start=start), relaxer.clock)
            self._root_point, start = found.x, found.start
            checkpoint()
            if fact := self._close(found, lower, upper, depth):
                return fact
            if found.outcome != "optimal":
                break
        if found.outcome == "infeasible" or (found.outcome == "unsettled" and not self._feasible):
            elastic, weight = elastic_program(program)
            relaxer.engine.open(elastic)
            y = relaxer.engine.solve(_ACCURATE, relaxer.clock).y
            relaxer.open(relaxer.opened)
            if y is not None and (fact := self._rays.close(y[: len(weight)] * weight, lower, upper, 0.0, False)):
                return fact
        return found
