"""The support method for one variable column, as its paper prints it.

One support is drawn from the fixed columns A alone, and one from the recipe's own rows B. Neither may hold the
multiplier t, so the criterion often cannot be met. The iteration then stops, with the bound that it has proven.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.methods.branch.incumbent import Incumbent
from voltbound.digital.methods.branch.objective_step import ObjectiveStep
from voltbound.digital.methods.columns.homogenised import Homogenised
from voltbound.digital.methods.columns.method import first_plan, sign_branches
from voltbound.digital.methods.columns.recipes import Recipes
from voltbound.digital.methods.columns.structure import ColumnBlock, products_of
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import SolveState
from voltbound.digital.model.model import Model
from voltbound.digital.termination import StoppedError
from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.arrays import Floats, Indices
from voltbound.numerics.operations import count

_MOST_ENTRIES = 4_000_000  # of the matrix, which is held dense
_ZERO, _MIN_PIVOT, _MIN_PROGRESS = 1e-11, 1e-8, 1e-9  # each as a share of the largest of its kind


def plan_two_supports(model: Model, columns: list[ColumnBlock]) -> Callable[[EnginePool, Options, SolveState], None]:
    """Raises InputError unless the model has the paper's form."""
    program = model.program
    if len(columns) > 1:
        raise model.error(f"the printed support method takes one variable column, and this model has {len(columns)}")
    unbounded = np.isinf(program.upper - program.lower)[program.rows :]
    unbounded[columns[0].recipe] = False  # its rows may bound it
    if unbounded.any():
        raise model.error(f"the printed support method needs both bounds of {model.names[int(unbounded.argmax())]!r}")
    if program.rows * len(program.lower) > _MOST_ENTRIES:
        raise model.error("the model is too large for the printed support method, which holds its matrix dense")
    return partial(_solve, model, columns[0])


def _solve(model: Model, column: ColumnBlock, engine_pool: EnginePool, options: Options, state: SolveState) -> None:
    recipes, plan = Recipes(model, column, engine_pool), state.x
    for signs in sign_branches(model, [column], enumerate_all=True):
        linear = Homogenised(model, [column], [recipes], signs)
        if plan is None and (found := first_plan(linear, engine_pool)) is not None:
            plan = linear.lifted.point(found)
    if plan is None:
        return
    iteration, seen = _Iteration(model, column, recipes, plan), set[bytes]()
    incumbent, betas = Incumbent(FeasibilityChecker(model), options, np.asarray, ObjectiveStep()), list[float]()
    state.nodes, state.betas = 1, {"printed": betas}
    while True:
        before, bound = incumbent.value, iteration.bound()
        incumbent.offer(iteration.plan)
        betas.append(max(incumbent.value - bound, 0.0))
        state.record(incumbent.x, incumbent.value, bound, iteration=len(betas) > 1)
        if state.bound >= incumbent.cutoff:
            return
        if state.clock.expired or state.iterations >= options.node_limit:
            raise StoppedError("time_limit" if state.clock.expired else "node_limit")
        if incumbent.value < before - _MIN_PROGRESS * max(abs(incumbent.value), 1.0):
            seen.clear()
        cycles = iteration.supports in seen
        seen.add(iteration.supports)
        if cycles or not iteration.step():
            cause = (
                "cycles: a pair of supports has come back with no gain" if cycles else "cannot certify: no step is left"
            )
            gap = state.objective - state.bound
            raise StoppedError("stalled", f"the two-support iteration {cause}, and beta is still {gap:.6g}")
        state.digital["support"] += 1


class _Block:
    """Equations with a slack for each row, their variables z within finite bounds, and a support."""

    def __init__(self, matrix: Floats, lower: Floats, upper: Floats, z: Floats) -> None:
        self.matrix, self.support = np.hstack([-np.eye(len(matrix)), matrix]), np.arange(len(matrix))
        self.low, self.high, self.z = lower, upper, z

    def potentials(self, cost: Floats) -> Floats:
        count(self.matrix.size + len(self.support) ** 3, "decomposition")
        return np.asarray(np.linalg.solve(self.matrix[:, self.support].T, cost[self.support]))

    def estimates(self, cost: Floats) -> Floats:
        estimates = cost - self.potentials(cost) @ self.matrix
        estimates[np.abs(estimates) <= _ZERO * np.abs(cost).max(initial=0.0)] = estimates[self.support] = 0.0
        return estimates

    def least(self, cost: Floats, potentials: Floats, sizes: Floats) -> float:
        """The least of (cost - potentials' matrix) z over the box, less its rounding. `sizes` are the cost's terms."""
        estimates, reach = cost - potentials @ self.matrix, np.maximum(-self.low, self.high)
        rounding = ROUNDING * (sizes + np.abs(potentials) @ np.abs(self.matrix)) @ reach
        return float(np.minimum(estimates * self.low, estimates * self.high).sum() - rounding)

    def heading(self, estimates: Floats, shift: Floats | float = 0.0) -> Floats:
        """The move to the bounds that the estimates favour. The support follows, and takes up `shift` as well."""
        move = np.where(estimates > 0, self.low, np.where(estimates < 0, self.high, self.z)) - self.z
        move[self.support] = np.linalg.solve(self.matrix[:, self.support], -(self.matrix @ move) - shift)
        return move

    def ratio_test(self, move: Floats) -> tuple[float, int]:
        """The share of the move at which a variable of the support meets a bound, and its place there."""
        room, speed = (
            np.where(move > 0, self.high - self.z, self.z - self.low)[self.support],
            np.abs(move[self.support]),
        )
        moving = speed > _ZERO * max(1.0, np.abs(move).max(initial=0.0))
        steps = np.append(np.where(moving, np.maximum(room, 0.0) / np.where(moving, speed, 1.0), np.inf), 1.0)
        return float(steps.min()), int(steps.argmin())

    def exchange(self, place: int, estimates: Floats, move: Floats) -> bool:
        """The dual step: the first estimate to turn picks the variable that enters. Returns whether there is one."""
        rates = self.potentials(1.0 * (np.arange(len(self.z)) == self.support[place])) @ self.matrix
        rates *= np.sign(move[self.support[place]])
        rates[self.support] = 0.0
        targets = np.where(estimates > 0, self.low, np.where(estimates < 0, self.high, self.z))
        has_room = np.where(rates > 0, self.high, self.low) != targets
        turning = np.flatnonzero(has_room & (np.abs(rates) > _MIN_PIVOT * np.abs(rates).max()))
        if len(turning):
            self.support[place] = turning[np.argmin(estimates[turning] / rates[turning])]
        return bool(len(turning))


def _slack_bounds(program: ConvexProgram, rows: Indices, reach: Floats) -> tuple[Floats, Floats]:
    """The rows' limits, with a missing one put beyond what the row can reach."""
    return np.maximum(program.lower[rows], -2 * reach - 1), np.minimum(program.upper[rows], 2 * reach + 1)


class _Iteration:
    """Minimises c'x + t q'(1, y) subject to Ax + t C(1, y) = 0, where x and y include the slacks of their rows."""

    def __init__(self, model: Model, column: ColumnBlock, recipes: Recipes, plan: Floats) -> None:
        program, (t, y, own_rows) = model.program, column
        matrix, rows = program.matrix.toarray(), np.setdiff1d(np.arange(program.rows), own_rows)
        self._column, self._constant = column, program.constant
        self._fixed = fixed = np.setdiff1d(np.arange(program.variables), [t, *y])
        whole = np.zeros((program.rows + 1, program.variables))  # the last row is the objective
        for row, i, j, coefficient in products_of(model):
            whole[program.rows if row == OBJECTIVE else row, j if i == t else i] += coefficient
        whole[:, t] = np.append(matrix[:, t], program.cost[t])
        entries = np.hstack([whole[:, [t]], np.zeros((len(whole), len(own_rows))), whole[:, y]])
        self._c, self._q = entries[rows], entries[-1]
        self._t, self._ends = float(plan[t]), model.domains[t].hull
        a, b, box = matrix[np.ix_(rows, fixed)], matrix[np.ix_(own_rows, y)], recipes.box
        low, high = _slack_bounds(program, own_rows, np.abs(b) @ np.abs(box).max(axis=0))
        self._b = _Block(b, np.append(low, box[0]), np.append(high, box[1]), np.append(b @ plan[y], plan[y]))
        box = np.array([program.lower, program.upper])[:, program.rows + fixed]
        reach = np.abs(self._c) @ np.append(1.0, np.maximum(-self._b.low, self._b.high)) * max(map(abs, self._ends))
        low, high = _slack_bounds(program, rows, np.abs(a) @ np.abs(box).max(axis=0, initial=0.0) + reach)
        slacks = a @ plan[fixed] + self._t * self._c @ np.append(1.0, self._b.z)
        self._a = _Block(a, np.append(low, box[0]), np.append(high, box[1]), np.append(slacks, plan[fixed]))
        self._cost = np.append(np.zeros(len(rows)), program.cost[fixed])

    @property
    def plan(self) -> Floats:
        x = np.empty(len(self._fixed) + 1 + len(self._column.recipe))
        x[self._fixed], x[self._column.multiplier] = self._a.z[len(self._a.support) :], self._t
        x[self._column.recipe] = self._b.z[len(self._b.support) :]
        return x

    @property
    def supports(self) -> bytes:
        return np.append(np.sort(self._a.support), np.sort(self._b.support)).tobytes()

    def bound(self) -> float:
        """The paper's phi, from the potentials of both supports. It holds whatever their errors."""
        u = self._a.potentials(self._cost)
        gains, sizes = self._q - u @ self._c, np.abs(self._q) + np.abs(u) @ np.abs(self._c)
        v = self._b.potentials(gains[1:])
        column = min(
            t * gains[0] - ROUNDING * abs(t) * sizes[0] + self._b.least(t * gains[1:], t * v, abs(t) * sizes[1:])
            for t in self._ends
        )
        return float(self._constant + self._a.least(self._cost, u, np.abs(self._cost)) + column)

    def step(self) -> bool:
        """Change the plan, and then a support. Returns False if neither can change."""
        a, b, t = self._a, self._b, self._t
        gains = self._q - a.potentials(self._cost) @ self._c
        recipe, estimates, own = np.append(1.0, b.z), a.estimates(self._cost), b.estimates(gains[1:])
        # A straight move of t and t y cannot pass t = 0, so an end beyond it is reached in two steps.
        ends = [end if end * t >= 0 else 0.0 for end in self._ends]
        moves = [b.heading(np.sign(end) * own) for end in ends]
        values = [end * (gains @ recipe + gains[1:] @ move) for end, move in zip(ends, moves, strict=True)]
        end, turn = ends[k := int(np.argmin(values))], moves[k]
        move = a.heading(estimates, self._c @ ((end - t) * recipe + end * np.append(0.0, turn)))
        (theta, place), (share, own_place) = a.ratio_test(move), b.ratio_test(turn)
        # The recipe goes the share theta * end / t(theta) of its way.
        own_theta = 1.0 if share >= 1 else share * t / (end - share * (end - t))
        step = min(theta, own_theta)
        a.z, self._t = a.z + step * move, end if step >= 1 else t + step * (end - t)
        b.z = b.z + (step * end / self._t if self._t else share) * turn
        if step >= 1:
            return not math.isclose(end, t) or bool(np.abs(np.append(move, turn)).max() > _ZERO)
        if own_theta <= theta:
            return b.exchange(own_place, np.sign(end) * own, turn)
        return a.exchange(place, estimates, move)
