"""Large economies: nothing is factorised, and each step is one or two passes over the matrix."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Rows
from voltbound.circuits.numerics.kernels import kernel
from voltbound.digital.methods.leontief.economy import Economy, descend
from voltbound.digital.methods.leontief.swapping import Estimate
from voltbound.digital.termination import NoPointError
from voltbound.digital.tolerances import RAY_MARGIN

_SWEEPS, _STEPS = 6, 20  # between two looks at the bounds, at first
_GROWTH = 0.1  # the later looks come after this share of all the work so far
_MOST_WORK = 3e8  # nonzeros between two looks, so that the time limit holds
# Restart when the motion has fallen to this share, or when the run has taken this share of all steps.
_CALMED, _OVERDUE = 0.2, 0.2
_PATIENCE = 200_000  # steps


def estimates(economy: Economy) -> Iterator[Estimate]:
    """Raises NoPointError if there is no feasible point."""
    return _greatest_point(economy) if economy.c.min() >= 0 else _time_steps(economy)


def _batch(economy: Economy, least: int, done: int) -> int:
    return max(least, min(int(_GROWTH * done), int(_MOST_WORK / (economy.matrix.nnz + len(economy.c)))))


def _come_down(economy: Economy, x: Floats, sweeps: int) -> float:
    """Every feasible point stays below x, so one that falls through a lower bound proves that there is none."""
    fall = min(descend(economy.rows, economy.b, x) for _ in range(sweeps))
    if (x < economy.low - RAY_MARGIN * (np.abs(economy.b) + economy.matrix @ np.abs(x) + np.abs(x))).any():
        raise NoPointError
    return fall


def _greatest_point(economy: Economy) -> Iterator[Estimate]:
    """With c >= 0 it is the optimum. A sector whose row holds it down passes its worth on to its inputs."""
    x, prices, done = economy.box[1].copy(), np.zeros(len(economy.c)), 0
    while done < _PATIENCE:
        sweeps = _batch(economy, _SWEEPS, done)
        fall, before, done = _come_down(economy, x, sweeps), prices, done + sweeps
        held = x < economy.box[1]
        for _ in range(sweeps):
            prices = held * (economy.c + prices @ economy.matrix)
        yield Estimate(x, prices)
        if not fall and np.array_equal(before, prices):
            return


class _Iterate(NamedTuple):
    x: Floats
    prices: Floats
    x_anchor: Floats
    price_anchor: Floats
    x_next: Floats
    prices_next: Floats
    x_step: Floats
    price_step: Floats
    passed_on: Floats  # prices times A
    ahead: Floats  # the extrapolated x


def _time_steps(economy: Economy) -> Iterator[Estimate]:
    """Explicit time steps of the network, as a primal-dual iteration. Each run is drawn back toward its first state
    (Halpern's iteration), and a restart balances the two step sizes by how far x and the prices have moved."""
    matrix, (low, high), count = economy.matrix, economy.box, len(economy.c)
    greatest = high.copy()
    _come_down(economy, greatest, _SWEEPS)
    state = _Iterate(*np.zeros((len(_Iterate._fields), count)))
    state.x_next[:] = np.where(economy.c > 0, np.maximum(greatest, low), low)
    # Steps of one over each line's sum keep the iteration stable whatever the matrix.
    state.x_step[:], state.price_step[:] = 1 / (1 + np.ones(count) @ matrix), 1 / (1 + matrix @ np.ones(count))
    weight, done = float(np.linalg.norm(economy.c) / (np.linalg.norm(greatest - low) or 1.0)), 0
    while done < _PATIENCE:
        state.x[:] = state.x_anchor[:] = state.x_next
        state.prices[:] = state.price_anchor[:] = state.prices_next
        state.passed_on[:] = state.prices @ matrix
        first, run = _advance(economy.rows, economy.b, economy.c, low, high, state, weight, 0, 1), 1
        while done < _PATIENCE:
            steps = _batch(economy, _STEPS, done)
            motion = _advance(economy.rows, economy.b, economy.c, low, high, state, weight, run, steps)
            run, done = run + steps, done + steps
            yield Estimate(state.x_next, state.prices_next)
            _come_down(economy, greatest, 1)
            if motion <= _CALMED * first or run >= _OVERDUE * done:
                break
        x_way, price_way = (
            np.linalg.norm(a - b) for a, b in ((state.x_next, state.x_anchor), (state.prices_next, state.price_anchor))
        )
        if not motion:
            return
        if x_way and price_way:
            weight = math.sqrt(weight * price_way / x_way)


@kernel
def _advance(
    matrix: Rows, b: Floats, c: Floats, low: Floats, high: Floats, state: _Iterate, weight: float, run: int, steps: int
) -> float:
    """Returns the size of the last step."""
    motion = 0.0
    for step in range(run, run + steps):
        motion, share = 0.0, (step + 1) / (step + 2)
        for j in range(len(c)):
            x = state.x[j]
            moved = min(
                max(x + state.x_step[j] / weight * (c[j] - state.prices[j] + state.passed_on[j]), low[j]), high[j]
            )
            state.x_next[j], state.ahead[j], state.passed_on[j] = moved, 2 * moved - x, 0.0
            state.x[j] = share * (2 * moved - x) + (1 - share) * state.x_anchor[j]
            motion += weight * (moved - x) ** 2
        for i in range(len(c)):
            excess, price = state.ahead[i] - b[i], state.prices[i]
            for p in range(matrix.start[i], matrix.start[i + 1]):
                excess -= matrix.values[p] * state.ahead[matrix.columns[p]]
            state.prices_next[i] = moved = max(price + state.price_step[i] * weight * excess, 0.0)
            motion += (moved - price) ** 2 / weight
            state.prices[i] = price = share * (2 * moved - price) + (1 - share) * state.price_anchor[i]
            if price != 0:
                for p in range(matrix.start[i], matrix.start[i + 1]):
                    state.passed_on[matrix.columns[p]] += matrix.values[p] * price
    return float(np.sqrt(motion))
