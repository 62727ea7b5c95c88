"""Benders' iteration on one box of y. It has the interface of an engine, so that the tree search can drive it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.pool import EnginePool, Task
from voltbound.digital.methods.artificial_bounds import BOX_GROWTH, MAX_BOX_GROWTHS, initial_radius
from voltbound.digital.methods.benders.features import FeatureBounds, FeatureHull
from voltbound.digital.methods.benders.master import Cut, Master
from voltbound.digital.methods.benders.structure import BendersStructure
from voltbound.digital.methods.benders.subproblems import SubproblemResult, Subproblems
from voltbound.digital.methods.cut_cleaning import cleaned_cut
from voltbound.digital.methods.options import Options
from voltbound.digital.model.domain_table import round_into_domains
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import RELAXATION_FEASIBILITY, ROUGH_DOMAIN, SMALLEST_GAP
from voltbound.numerics.arrays import Floats, Mask

# Rounds on one box while y is in a gap of its domains: many at the root, whose cuts hold everywhere, and few later.
_ROOT_ROUNDS, _LATER_ROUNDS = 60, 3
_MAX_ROUNDS = 200  # on one box in any case, after which the search branches
_IN_DOMAIN = ROUGH_DOMAIN / 100  # a y this near its domains is rounded into them and evaluated
# Multiples of the engine's feasibility tolerance by which a cut must be violated, so that the master notices it.
_OPTIMALITY_VIOLATION, _FEASIBILITY_VIOLATION = 10, 2
# Subproblems are solved this much more accurately than the master, since the errors of their cuts add up.
_GAP_DIVISOR, _ABSOLUTE_GAP_DIVISOR = 10, 4


class BendersIteration:
    """Alternates between the master and the subproblems, to bound the objective on a box.

    `on_point` is offered each y in its domains with its best x, and `on_round` receives each iteration's bound.
    """

    def __init__(self, model: Model, structure: BendersStructure, engine_pool: EnginePool, options: Options) -> None:
        self.name, self.slow, self.solved = engine_pool.engine.name, engine_pool.engine.slow, engine_pool.engine.solved
        self.on_point: Callable[[Floats], bool] = lambda _: False
        self.on_round: Callable[[float], float] = lambda _: math.inf  # returns the cutoff
        self._model, self._structure, self._engine_pool = model, structure, engine_pool
        self._features, self.master = FeatureBounds(model, structure.features), Master(structure)
        self.subproblems = Subproblems(structure, engine_pool)
        self._y = structure.master_columns[: len(structure.master_columns) - len(structure.features)]
        self._feasibility = RELAXATION_FEASIBILITY * options.looseness
        self._exact = self._subproblem_request(Request(max(options.gap, SMALLEST_GAP), options.allowed_gap(0.0)))
        self._last_point = np.zeros(len(structure.master_columns) + len(structure.blocks))
        self._evaluated: dict[bytes, Floats | None] = {}
        self._boxes_with_ray: list[tuple[Floats, Floats]] = []  # any point in one proves `unbounded`
        self._proven_unbounded, self._fractional_rounds = False, _ROOT_ROUNDS
        self._radius = initial_radius(structure.whole.lower, structure.whole.upper, least=1.0)
        # A slope that a cut drops is paid for across these. The features have no bounds in `whole`, only their spans.
        own = slice(structure.whole.rows, structure.whole.rows + len(model.names))
        _, self._root_low, self._root_high = self._box(structure.whole.lower[own], structure.whole.upper[own])

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self.set_bounds(program.lower, program.upper)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        rows = self._structure.whole.rows
        self._low, self._high = lower[rows:].copy(), upper[rows:].copy()

    def is_at(self, low: Floats, high: Floats) -> bool:
        return np.array_equal(low, self._low) and np.array_equal(high, self._high)

    def set_costs(self, cost: Floats) -> None:
        raise NotImplementedError("the cuts hold for the problem's own costs only")

    def close(self) -> None:
        """The engine pool belongs to the caller."""

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        hulls, low, high = self._box(self._low, self._high)
        if (low > high).any():
            return Relaxation("infeasible", math.inf)
        if np.array_equal(low, high):  # nothing is left to split, so this must close it
            request = request._replace(gap=self._exact.gap, absolute_gap=self._exact.absolute_gap)
        self.master.trim()
        valid, answer, growths = self.master.valid(low, high), Relaxation("optimal", request.known_bound), 0
        cuts, cutoff = self.master.choose(valid, self._last_point), request.cutoff
        fractional_rounds, self._fractional_rounds = 1 if request.quick else self._fractional_rounds, _LATER_ROUNDS
        answer.objective = request.known_bound if request.known_bound > -math.inf else 0.0
        for iteration in range(_MAX_ROUNDS):
            found, boxed = self._solve_master(cuts, hulls, low, high, request._replace(cutoff=cutoff), growths)
            if found.outcome == "infeasible" and not boxed:
                return Relaxation("infeasible", math.inf)
            bounded = self.master.bounded_blocks(cuts)
            if not boxed and bounded.all():
                self._take_bound(found, answer)
            cutoff = self.on_round(answer.bound)
            if answer.bound >= cutoff:
                return replace(answer, outcome="cutoff")
            fresh: list[int] = []
            if found.outcome == "optimal" and found.x is not None:
                self._last_point, answer.objective = found.x, found.objective
                answer.x, within = self._point(found.x)
                fresh = self._separate(found.x, bounded, valid=valid, active=cuts, low=low, high=high, request=request)
                if within:
                    answer.x = self._evaluate(answer.x)
                if self._proven_unbounded:
                    return Relaxation("unbounded", -math.inf)
                if not within and iteration + 1 >= fractional_rounds and answer.bound > -math.inf:
                    break
            elif found.outcome == "unsettled":
                return replace(answer, outcome="unsettled")
            if not fresh:
                if not boxed or (self._low < self._high)[self._structure.nonlinear].any() or self._has_ray(low, high):
                    break
                if (growths := growths + 1) > MAX_BOX_GROWTHS:
                    return replace(answer, outcome="unsettled")
            cuts += fresh
        return answer

    def _box(self, low: Floats, high: Floats) -> tuple[list[FeatureHull], Floats, Floats]:
        """The features' hulls and the bounds of the master columns, given the bounds of the model's variables."""
        hulls = [self._features.enclose(k, low, high) for k in range(len(self._structure.features))]
        spans = np.array([hull.span for hull in hulls]).reshape(-1, 2)
        return hulls, np.append(low[self._y], spans[:, 0]), np.append(high[self._y], spans[:, 1])

    def _solve_master(
        self, cuts: list[int], hulls: list[FeatureHull], low: Floats, high: Floats, request: Request, growths: int
    ) -> tuple[Relaxation, bool]:
        """Solve the master. Also returns whether it needed an artificial box, which voids its bound."""
        program = self.master.program(cuts, hulls)
        cutoff = request.cutoff if self.master.bounded_blocks(cuts).all() else math.inf
        request = Request(request.gap / 2, request.absolute_gap / 2, self._feasibility, cutoff=cutoff)
        for radius in (math.inf, self._radius * BOX_GROWTH**growths):
            lower, upper, ports = program.lower.copy(), program.upper.copy(), program.rows + np.arange(len(low))
            lower[ports] = np.where(np.isinf(low), np.minimum(high, 0) - radius, low)
            upper[ports] = np.where(np.isinf(high), np.maximum(low, 0) + radius, high)
            movable = np.arange(program.variables) < len(low)
            task = Task(
                program,
                movable=movable,
                costs=program.cost[None],
                lower=lower[None],
                upper=upper[None],
                request=request,
            )
            ((found,),) = self._engine_pool.run([task])
            if found.outcome != "unbounded":
                break
            request = request._replace(cutoff=math.inf)
        return found, radius < math.inf

    def _take_bound(self, found: Relaxation, answer: Relaxation) -> None:
        answer.bound = max(answer.bound, found.bound)
        if found.slopes is not None and found.slope_bound > answer.slope_bound:
            answer.slopes, answer.slope_bound = np.zeros(len(self._low)), found.slope_bound
            answer.slopes[self._y] = found.slopes[: len(self._y)]

    def _point(self, master: Floats) -> tuple[Floats, bool]:
        """The master's point in the model's variables, and whether it is in its domains (it is then rounded)."""
        x = np.clip(0.0, self._low, self._high)
        x[self._y] = master[: len(self._y)]
        rounded = np.empty_like(x)
        round_into_domains(self._model.table, x, rounded)
        within = bool(np.abs(rounded - x).max(initial=0.0) <= _IN_DOMAIN)
        return rounded if within else x, within

    def _separate(
        self,
        point: Floats,
        bounded: Mask,
        valid: list[int],
        active: list[int],
        low: Floats,
        high: Floats,
        request: Request,
    ) -> list[int]:
        """Cuts that the master's point violates: stored ones if there are any, and otherwise new ones."""
        tolerance = max(request.gap, _OPTIMALITY_VIOLATION * self._feasibility) / (1 + len(bounded))
        inactive = sorted(set(valid) - set(active))
        if stored := [
            k for k, excess in zip(inactive, self.master.violations(inactive, point), strict=True) if excess > tolerance
        ]:
            return self.master.choose(stored, point)
        here, added, needed = point[: len(low)], [], []
        for block, answer in enumerate(self.subproblems.solve(here, low, high, self._subproblem_request(request))):
            if answer.slopes is not None:
                added.append(self._store(block, answer, here, low, high))
                feasible = answer.outcome != "infeasible"
                needed.append(tolerance * bounded[block] if feasible else _FEASIBILITY_VIOLATION * self._feasibility)
        valid += added
        excesses = self.master.violations(added, point)
        return [k for k, excess, least in zip(added, excesses, needed, strict=True) if not least or excess > least]

    def _subproblem_request(self, request: Request) -> Request:
        divisor = _ABSOLUTE_GAP_DIVISOR * (1 + len(self.subproblems.blocks))
        return Request(request.gap / _GAP_DIVISOR, request.absolute_gap / divisor, self._feasibility, cut=True)

    def _store(self, block: int, answer: SubproblemResult, here: Floats, low: Floats, high: Floats) -> int:
        """Add a block's cut to the pool. The box restricts its validity only in the y of that block's products."""
        assert answer.slopes is not None
        subproblem, feasible = self.subproblems.blocks[block], answer.outcome != "infeasible"
        columns, local = subproblem.support, subproblem.products.any(axis=0)
        here, low, high = here[columns], low[columns], high[columns]
        slopes, value = cleaned_cut(
            answer.slopes, at=here, value=answer.value, low=self._root_low[columns], high=self._root_high[columns]
        )
        size = 1.0 if feasible else np.abs(slopes).max(initial=0.0) or answer.value
        cut = Cut(
            block=block if feasible else None,
            columns=columns,
            slopes=slopes / size,
            height=float(value - slopes @ here) / size,
            low=np.where(local, low, -np.inf),
            high=np.where(local, high, np.inf),
        )
        return self.master.add(cut)

    def _evaluate(self, x: Floats) -> Floats:
        """Solve the subproblems exactly at a y in its domains, and offer the point."""
        key = x[self._y].tobytes()
        _, here, other = self._box(x, x)
        if key not in self._evaluated and (here == other).all():
            answers = self.subproblems.solve(here, low=here, high=here, request=self._exact)
            self._evaluated[key] = None
            for block, answer in enumerate(answers):
                if answer.slopes is not None:
                    self._store(block, answer, here, low=here, high=here)
            if all(answer.x is not None for answer in answers):
                for block_of, answer in zip(self.subproblems.blocks, answers, strict=True):
                    x[block_of.columns] = answer.x
                if self.on_point(x):
                    self._evaluated[key] = x
                    self._proven_unbounded |= any(answer.outcome == "unbounded" for answer in answers)
        if (known := self._evaluated.get(key)) is None:
            return x
        self._proven_unbounded |= any(((low <= here) & (here <= high)).all() for low, high in self._boxes_with_ray)
        return known

    def _has_ray(self, low: Floats, high: Floats) -> bool:
        """Whether the whole program, which is linear on this box, has a ray of descent. The master cannot tell."""
        if any(((a <= low) & (high <= b)).all() for a, b in self._boxes_with_ray):
            return True
        structure, whole = self._structure, self._structure.whole
        cost, lower, upper = whole.cost.copy(), whole.lower.copy(), whole.upper.copy()
        cost[: len(self._low)] += structure.products @ np.where(low == high, low, 0.0)
        lower[whole.rows + structure.master_columns], upper[whole.rows + structure.master_columns] = low, high
        program, fixed = replace(whole, cost=cost, lower=lower, upper=upper), np.zeros(len(cost), dtype=bool)
        task = Task(program, movable=fixed, costs=cost[None], lower=lower[None], upper=upper[None], request=Request())
        ((found,),) = self._engine_pool.run([task])
        if found.outcome == "unbounded":
            self._boxes_with_ray.append((low, high))
        return found.outcome == "unbounded"
