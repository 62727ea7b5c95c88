"""Benders' iteration on one box of y, behind the interface of an engine, so that the usual search can drive it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Mask
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.pool import EnginePool, Task
from voltbound.digital.methods.benders.features import FeatureBounds, FeatureHull
from voltbound.digital.methods.benders.master import Cut, Master
from voltbound.digital.methods.benders.structure import BendersStructure
from voltbound.digital.methods.benders.subproblems import SubproblemResult, Subproblems
from voltbound.digital.methods.cut_cleaning import cleaned_cut
from voltbound.digital.methods.options import Options
from voltbound.digital.model.domain_table import round_into_domains
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import RELAXATION_FEASIBILITY, ROUGH_DOMAIN, SMALLEST_GAP

# Rounds on one box: while y is in a gap of its domains, the first time and later; and while it is not.
_ROOT_ROUNDS, _LATER_ROUNDS, _ROUNDS = 60, 3, 200
_BOX_GROWTH, _BOX_GROWTHS = 10.0, 4


class BendersIteration:
    """`on_point` is offered each y in its domains with its best x, and `on_round` hears of each iteration's bound."""

    def __init__(self, model: Model, structure: BendersStructure, engine_pool: EnginePool, options: Options) -> None:
        self.name, self.solved = engine_pool.engine.name, engine_pool.engine.solved
        self.on_point: Callable[[Floats], bool] = lambda _: False
        self.on_round: Callable[[float], float] = lambda _: math.inf  # returns the cutoff
        self._model, self._structure, self._engine_pool = model, structure, engine_pool
        self._features, self.master = FeatureBounds(model, structure.features), Master(structure)
        self.subproblems = Subproblems(structure, engine_pool)
        self._y = structure.decided[: len(structure.decided) - len(structure.features)]
        self._exact = self._finer(Request(max(options.gap, SMALLEST_GAP), options.allowed_gap(0.0)))
        self._near = np.zeros(len(structure.decided) + len(structure.blocks))
        self._tried: dict[bytes, Floats | None] = {}
        self._bottomless: list[tuple[Floats, Floats]] = []  # boxes with a ray, where any point proves `unbounded`
        self._proven_unbounded, self._patience = False, _ROOT_ROUNDS
        sizes = np.abs(np.concatenate([structure.whole.lower, structure.whole.upper]))
        self._radius = _BOX_GROWTH * sizes.max(where=sizes < 1e9, initial=1.0)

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
        """The workshop belongs to the caller."""

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        enclosures, low, high = self._box(self._low, self._high)
        if (low > high).any():
            return Relaxation("infeasible", math.inf)
        if np.array_equal(low, high):  # nothing is left to split, so this must close it
            request = request._replace(gap=self._exact.gap, absolute_gap=self._exact.absolute_gap)
        valid, answer, growths = self.master.valid(low, high), Relaxation("optimal", request.known_bound), 0
        cuts, cutoff = self.master.choose(valid, self._near), request.cutoff
        patience, self._patience = 1 if request.quick else self._patience, _LATER_ROUNDS
        answer.objective = request.known_bound if request.known_bound > -math.inf else 0.0
        for turn in range(_ROUNDS):
            found, boxed = self._solve_master(cuts, enclosures, low, high, request._replace(cutoff=cutoff), growths)
            if found.outcome == "infeasible" and not boxed:
                return Relaxation("infeasible", math.inf)
            floored = self.master.floored(cuts)
            if not boxed and floored.all():
                self._take_bound(found, answer)
            cutoff = self.on_round(answer.bound)
            if answer.bound >= cutoff:
                return replace(answer, outcome="cutoff")
            fresh: list[int] = []
            if found.outcome == "optimal" and found.x is not None:
                self._near, answer.objective = found.x, found.objective
                answer.x, within = self._point(found.x)
                fresh = self._separate(found.x, floored, valid, cuts, low, high, request)
                if within:
                    answer.x = self._try(answer.x)
                if self._proven_unbounded:
                    return Relaxation("unbounded", -math.inf)
                if not within and turn + 1 >= patience and answer.bound > -math.inf:
                    break
            elif found.outcome == "unsettled":
                return replace(answer, outcome="unsettled")
            if not fresh:
                if not boxed or (self._low < self._high)[self._structure.nonlinear].any() or self._has_ray(low, high):
                    break
                if (growths := growths + 1) > _BOX_GROWTHS:
                    return replace(answer, outcome="unsettled")
            cuts += fresh
        return answer

    def _box(self, low: Floats, high: Floats) -> tuple[list[FeatureHull], Floats, Floats]:
        """From bounds on the problem's variables, those of the decided ones."""
        enclosures = [self._features.enclose(k, low, high) for k in range(len(self._structure.features))]
        spans = np.array([enclosure.span for enclosure in enclosures]).reshape(-1, 2)
        return enclosures, np.append(low[self._y], spans[:, 0]), np.append(high[self._y], spans[:, 1])

    def _solve_master(
        self, cuts: list[int], enclosures: list[FeatureHull], low: Floats, high: Floats, request: Request, growths: int
    ) -> tuple[Relaxation, bool]:
        """With too few cuts it may be unbounded. It is then given a box, and proves nothing."""
        program = self.master.program(cuts, enclosures)
        cutoff = request.cutoff if self.master.floored(cuts).all() else math.inf
        request = Request(request.gap / 2, request.absolute_gap / 2, cutoff=cutoff)
        for radius in (math.inf, self._radius * _BOX_GROWTH**growths):
            lower, upper, decided = program.lower.copy(), program.upper.copy(), program.rows + np.arange(len(low))
            lower[decided] = np.where(np.isinf(low), np.minimum(high, 0) - radius, low)
            upper[decided] = np.where(np.isinf(high), np.maximum(low, 0) + radius, high)
            movable = np.arange(program.variables) < len(low)
            ((found,),) = self._engine_pool.run(
                [Task(program, movable, program.cost[None], lower[None], upper[None], request)]
            )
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
        """Among the problem's variables, and whether it lies in its domains, into which it is then rounded."""
        x = np.clip(0.0, self._low, self._high)
        x[self._y] = master[: len(self._y)]
        rounded = np.empty_like(x)
        round_into_domains(self._model.table, x, rounded)
        within = bool(np.abs(rounded - x).max(initial=0.0) <= ROUGH_DOMAIN / 100)
        return rounded if within else x, within

    def _separate(
        self,
        point: Floats,
        floored: Mask,
        valid: list[int],
        wired: list[int],
        low: Floats,
        high: Floats,
        request: Request,
    ) -> list[int]:
        """Cuts that the master's point violates: stored ones if there are any, and otherwise new ones."""
        tolerance = max(request.gap, 10 * RELAXATION_FEASIBILITY) / (1 + len(floored))
        spare = sorted(set(valid) - set(wired))
        if stored := [
            k for k, excess in zip(spare, self.master.excesses(spare, point), strict=True) if excess > tolerance
        ]:
            return self.master.choose(stored, point)
        here, fresh = point[: len(low)], []
        for block, answer in enumerate(self.subproblems.solve(here, low, high, self._finer(request))):
            if answer.slopes is not None:
                k = self._store(block, answer, here, low, high)
                valid.append(k)
                needed = 2 * RELAXATION_FEASIBILITY if answer.outcome == "infeasible" else tolerance * floored[block]
                if not needed or self.master.excesses([k], point)[0] > needed:
                    fresh.append(k)
        return fresh

    def _finer(self, request: Request) -> Request:
        return Request(request.gap / 10, request.absolute_gap / (4 + 4 * len(self.subproblems.blocks)), cut=True)

    def _store(self, block: int, answer: SubproblemResult, here: Floats, low: Floats, high: Floats) -> int:
        """A cut depends on the box only through the y in its block's products."""
        assert answer.slopes is not None
        local, priced = self.subproblems.blocks[block].products.any(axis=0), answer.outcome != "infeasible"
        box = np.where(local, low, -np.inf), np.where(local, high, np.inf)
        whole, ports = self._structure.whole, self._structure.whole.rows + self._structure.decided
        slopes, value = cleaned_cut(answer.slopes, here, answer.value, whole.lower[ports], whole.upper[ports])
        size = 1.0 if priced else np.abs(slopes).max(initial=0.0) or answer.value
        return self.master.add(Cut(block if priced else None, slopes / size, float(value - slopes @ here) / size, *box))

    def _try(self, x: Floats) -> Floats:
        """Solve the subproblems exactly at a y in its domains, and offer the point."""
        key = x[self._y].tobytes()
        _, here, other = self._box(x, x)
        if key not in self._tried and (here == other).all():
            answers = self.subproblems.solve(here, here, here, self._exact)
            self._tried[key] = None
            for block, answer in enumerate(answers):
                if answer.slopes is not None:
                    self._store(block, answer, here, here, here)
            if all(answer.x is not None for answer in answers):
                for block_of, answer in zip(self.subproblems.blocks, answers, strict=True):
                    x[block_of.columns] = answer.x
                if self.on_point(x):
                    self._tried[key] = x
                    self._proven_unbounded |= any(answer.outcome == "unbounded" for answer in answers)
        if (known := self._tried.get(key)) is None:
            return x
        self._proven_unbounded |= any(((low <= here) & (here <= high)).all() for low, high in self._bottomless)
        return known

    def _has_ray(self, low: Floats, high: Floats) -> bool:
        """A ray in y runs through the subproblems too, so only the whole program can show it. It is linear here."""
        if any(((a <= low) & (high <= b)).all() for a, b in self._bottomless):
            return True
        structure, whole = self._structure, self._structure.whole
        cost, lower, upper = whole.cost.copy(), whole.lower.copy(), whole.upper.copy()
        cost[: len(self._low)] += structure.products @ np.where(low == high, low, 0.0)
        lower[whole.rows + structure.decided], upper[whole.rows + structure.decided] = low, high
        program, fixed = replace(whole, cost=cost, lower=lower, upper=upper), np.zeros(len(cost), dtype=bool)
        ((found,),) = self._engine_pool.run([Task(program, fixed, cost[None], lower[None], upper[None], Request())])
        if found.outcome == "unbounded":
            self._bottomless.append((low, high))
        return found.outcome == "unbounded"
