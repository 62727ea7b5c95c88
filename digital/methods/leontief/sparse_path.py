"""The sparse path, for large economies: first-order methods that factorise nothing.

With c >= 0 it runs Gauss-Seidel sweeps. Otherwise it runs the primal-dual hybrid gradient method (PDHG) with Halpern's
iteration and restarts.
"""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from voltbound.digital.methods.leontief.economy import Economy, descend
from voltbound.digital.methods.leontief.swapping import Estimate
from voltbound.digital.termination import NoPointError
from voltbound.digital.tolerances import RAY_MARGIN
from voltbound.numerics.arrays import Floats, Rows
from voltbound.numerics.kernels import kernel

_log = logging.getLogger(__name__)

# The gap is checked after each batch of steps. A check costs several steps, so a batch has at least these,
_MIN_SWEEPS, _MIN_STEPS = 6, 20
_BATCH_SHARE = 0.1  # and later this share of all steps so far,
_MAX_BATCH_WORK = 3e8  # but visits no more nonzeros than this, so that the time limit holds.
# Restart when the residual has fallen to this share, or when the run has taken this share of all steps.
_RESTART_DECAY, _RESTART_LENGTH = 0.2, 0.2
_MAX_STEPS = 200_000  # after this the solve is reported as stalled


def estimates(economy: Economy, digital: Counter[str]) -> Iterator[Estimate]:
    """Successive estimates of the optimum; `digital` counts the steps. Raises NoPointError if no point is feasible."""
    return (_greatest_point if economy.c.min() >= 0 else _primal_dual)(economy, digital)


def _batch(economy: Economy, least: int, done: int) -> int:
    """The number of steps before the next estimate."""
    return max(least, min(int(_BATCH_SHARE * done), int(_MAX_BATCH_WORK / (economy.matrix.nnz + len(economy.c)))))


def _sweep_down(economy: Economy, x: Floats, sweeps: int, digital: Counter[str]) -> float:
    """Lower x in place toward the greatest feasible point, and return the least fall of any sweep.

    Every feasible point stays below x, so an x below a lower bound proves that there is none.
    """
    digital["sparse"] += sweeps
    economy.count_sweeps(2 * sweeps)
    fall = min(descend(economy.rows, economy.b, x) for _ in range(sweeps))
    if (x < economy.low - RAY_MARGIN * (np.abs(economy.b) + economy.matrix @ np.abs(x) + np.abs(x))).any():
        raise NoPointError
    return fall


def _greatest_point(economy: Economy, digital: Counter[str]) -> Iterator[Estimate]:
    """Approach the greatest feasible point, which is optimal for c >= 0, and the prices of its tight rows."""
    x, prices, done = economy.box[1].copy(), np.zeros(len(economy.c)), 0
    while done < _MAX_STEPS:
        sweeps = _batch(economy, _MIN_SWEEPS, done)
        fall, before, done = _sweep_down(economy, x, sweeps, digital), prices, done + sweeps
        held = x < economy.box[1]
        for _ in range(sweeps):
            prices = held * (economy.c + prices @ economy.matrix)
        yield Estimate(x, prices)
        if not fall and np.array_equal(before, prices):
            return


class _Iterate(NamedTuple):
    """The work arrays of the primal-dual iteration. The anchors are the state at the last restart."""

    x: Floats
    prices: Floats
    x_anchor: Floats
    price_anchor: Floats
    x_next: Floats
    prices_next: Floats
    x_step: Floats
    price_step: Floats
    input_prices: Floats  # prices times A
    extrapolated: Floats  # 2 x_next - x


def _primal_dual(economy: Economy, digital: Counter[str]) -> Iterator[Estimate]:
    """PDHG, which amounts to explicit time steps of the network.

    Each run is drawn back toward its first state (Halpern's iteration), and each restart updates the primal weight from
    how far x and the prices have moved.
    """
    matrix, (low, high), count = economy.matrix, economy.box, len(economy.c)
    greatest = high.copy()
    _sweep_down(economy, greatest, _MIN_SWEEPS, digital)
    state = _Iterate(*np.zeros((len(_Iterate._fields), count)))
    state.x_next[:] = np.where(economy.c > 0, np.maximum(greatest, low), low)
    # Steps of one over each column's or row's sum keep the iteration stable whatever the matrix.
    state.x_step[:], state.price_step[:] = 1 / (1 + np.ones(count) @ matrix), 1 / (1 + matrix @ np.ones(count))
    primal_weight, done = float(np.linalg.norm(economy.c) / (np.linalg.norm(greatest - low) or 1.0)), 0
    while done < _MAX_STEPS:
        state.x[:] = state.x_anchor[:] = state.x_next
        state.prices[:] = state.price_anchor[:] = state.prices_next
        state.input_prices[:] = state.prices @ matrix
        first, run = _advance(economy.rows, economy.b, economy.c, low, high, state, primal_weight, 0, 1), 1
        digital["sparse"] += 1
        economy.count_sweeps(2)
        while done < _MAX_STEPS:
            steps = _batch(economy, _MIN_STEPS, done)
            residual = _advance(economy.rows, economy.b, economy.c, low, high, state, primal_weight, run, steps)
            run, done = run + steps, done + steps
            digital["sparse"] += steps
            economy.count_sweeps(2 * steps)
            yield Estimate(state.x_next, state.prices_next)
            _sweep_down(economy, greatest, 1, digital)
            if residual <= _RESTART_DECAY * first or run >= _RESTART_LENGTH * done:
                break
        x_distance, price_distance = (
            np.linalg.norm(a - b) for a, b in ((state.x_next, state.x_anchor), (state.prices_next, state.price_anchor))
        )
        if not residual:
            return
        _log.debug("Restart of the primal-dual iteration after %d steps", done)
        if x_distance and price_distance:
            primal_weight = math.sqrt(primal_weight * price_distance / x_distance)


@kernel
def _advance(
    matrix: Rows,
    b: Floats,
    c: Floats,
    low: Floats,
    high: Floats,
    state: _Iterate,
    primal_weight: float,
    run: int,
    steps: int,
) -> float:
    """Take `steps` steps in place, `run` steps after a restart. Returns the weighted norm of the last one."""
    residual = 0.0
    for step in range(run, run + steps):
        residual, share = 0.0, (step + 1) / (step + 2)
        for j in range(len(c)):
            x = state.x[j]
            moved = min(
                max(x + state.x_step[j] / primal_weight * (c[j] - state.prices[j] + state.input_prices[j]), low[j]),
                high[j],
            )
            state.x_next[j], state.extrapolated[j], state.input_prices[j] = moved, 2 * moved - x, 0.0
            state.x[j] = share * (2 * moved - x) + (1 - share) * state.x_anchor[j]
            residual += primal_weight * (moved - x) ** 2
        for i in range(len(c)):
            excess, price = state.extrapolated[i] - b[i], state.prices[i]
            for p in range(matrix.start[i], matrix.start[i + 1]):
                excess -= matrix.values[p] * state.extrapolated[matrix.columns[p]]
            state.prices_next[i] = moved = max(price + state.price_step[i] * primal_weight * excess, 0.0)
            residual += (moved - price) ** 2 / primal_weight
            state.prices[i] = price = share * (2 * moved - price) + (1 - share) * state.price_anchor[i]
            if price != 0:
                for p in range(matrix.start[i], matrix.start[i + 1]):
                    state.input_prices[matrix.columns[p]] += matrix.values[p] * price
    return float(np.sqrt(residual))
