"""Settle an ideal network from the discharged state, while the soft knees of its diodes are sharpened."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from voltbound.analog.ode.linear.factor import Factor
from voltbound.analog.ode.rest.ideal_step import IdealState
from voltbound.analog.ode.rest.soft_step import Balance, Change, SoftState, Step, balance, charge, step
from voltbound.numerics.arrays import Floats
from voltbound.numerics.checkpoints import checkpoint

# The network is read at this relative error, and again whenever that has fallen so many times, down to the last.
_FIRST_ERROR, _ERROR_RATIO, _LAST_ERROR = 1e-9, 30, 1e-12
_LEAST_POWER = 1e-2  # the diodes' power is compared with that of the costs, but with at least this
_NO_VIOLATION = 1e-13  # a smaller power in the rows' resistors shows that the limits can be met
_PATIENCE, _PROGRESS, _MOST_STEPS = 15, 0.8, 200  # the error must fall to this share within so many steps
# The limits stay violated if a mismatch above this has not halved in so many steps.
_VIOLATED, _STUCK_STEPS = 1e-6, 4
_RAMP, _RUNAWAY = 30.0, 1e14  # the signals are read when they have grown by the first, and given up at the second
# Steps are as long as the arithmetic allows, in time constants. A shorter one than the last is taken come what may.
_USUAL_STEP, _LONGEST_STEP, _SAFE_STEP = 1e10, 1e12, 1e6
_KNEE_TIMES_STEP, _CUT = 1e3, 30
_KNEE_PER_RESIDUAL = 1e-4  # a knee that is sharpened far ahead of Kirchhoff's laws leaves the network stranded
_WEIGHT_STEP, _WEIGHT_LIMIT = 5.0, 1e8
_COSTLY_FACTORS = 25  # operations for each entry of L, from which a step is always worth correcting


def sharpened(ideal: IdealState, factor: Factor, series: float) -> Iterator[tuple[Floats, Floats, bool]]:
    """Yield levels and reactions as `SoftKneed.sharpened` describes. The factors are left unfit for sharp diodes."""
    state = _soft_state(ideal, series)
    charge(state, factor, np.minimum(np.maximum(0.0, ideal.lower), ideal.upper))
    control, wanted, read_at = _StepControl(state, factor), _FIRST_ERROR, 0.0
    mismatches: list[float] = []
    best, unread, marks, idle = math.inf, None, (math.inf, math.inf), 0
    for steps in count():
        checkpoint()
        now = Balance(*balance(state))
        power, residual = max(now.cost_power, _NO_VIOLATION if series else _LEAST_POWER), max(now[2:4])
        error, idle = max(now.diode_power / power, residual), idle + 1
        if error < _PROGRESS * marks[0] or wanted < residual < _PROGRESS * marks[1]:
            marks, idle = (min(error, marks[0]), min(residual, marks[1])), 0
        if idle > _PATIENCE or steps > _MOST_STEPS or not now.size < _RUNAWAY:
            break
        mismatches = [*mismatches[-_STUCK_STEPS:], now.mismatch]
        if series:
            if now.diode_power < 2 * now.cost_power:  # until then the diodes' currents hide the ray
                yield state.level, state.reaction, False
            if error <= wanted or now.diode_power + now.cost_power < _NO_VIOLATION:
                return
        elif error <= wanted:
            yield state.level, state.reaction, False
            if error <= _LAST_ERROR:
                return
            best, unread, wanted = error, None, max(error / _ERROR_RATIO, _LAST_ERROR)
        else:
            if error < best:
                best, unread = error, (state.level.copy(), state.reaction.copy())
            stuck = len(mismatches) > _STUCK_STEPS and now.mismatch > max(mismatches[0] / 2, _VIOLATED, now.imbalance)
            if steps > 1 and (stuck or now.size > read_at):
                yield state.level, state.reaction, stuck
                mismatches, read_at = [now.mismatch] if stuck else mismatches, _RAMP * now.size
            read_at = read_at or _RAMP * max(now.size, 1.0)
        control.step(now, max(residual, wanted / 10), power, error)
    if unread:
        yield *unread, False


class _StepControl:
    """Chooses the length of each step, and the ratio of the capacitors to the inductors."""

    def __init__(self, state: SoftState, factor: Factor) -> None:
        self._state, self._factor, self._longest, self._weight = state, factor, _LONGEST_STEP, 1.0
        self._enough = min(max(factor.cost / (_COSTLY_FACTORS * (len(factor.lower.values) + 1)), 0.6), 0.9)

    def step(self, now: Balance, residual: float, power: float, error: float) -> None:
        diodes = max(len(self._state.port), 1)
        h = min(max(_KNEE_TIMES_STEP * diodes / max(now.diode_power, 1e-100), _USUAL_STEP), self._longest)
        tolerance = residual / 10 if h > _SAFE_STEP else math.inf
        least_knee = _KNEE_PER_RESIDUAL * residual * power / diodes
        taken, charging, induced = step(
            self._state, self._factor, Step(h, self._weight, tolerance, least_knee, error, self._enough)
        )
        self._longest = min(2 * self._longest, _LONGEST_STEP) if taken else h / _CUT
        # Where the capacitors' currents or the inductors' voltages hold the network back, those parts are made smaller.
        if max(charging, induced) > residual / 10:
            change = min(max(math.sqrt(induced / max(charging, 1e-100)), 1 / _WEIGHT_STEP), _WEIGHT_STEP)
            self._weight = min(max(self._weight * change, 1 / _WEIGHT_LIMIT), _WEIGHT_LIMIT)


def _soft_state(ideal: IdealState, series: float) -> SoftState:
    variables, ports, apart = len(ideal.level), len(ideal.lower), ideal.lower != ideal.upper
    upper, lower = ((np.isfinite(side) & apart).nonzero()[0] for side in (ideal.upper, ideal.lower))
    clamped, sign = (~apart).nonzero()[0], np.ones(diodes := len(upper) + len(lower))
    sign[len(upper) :] = -1.0
    sizes = dict.fromkeys(("reverse", "carried", "mismatch", "wanted"), diodes) | {
        "level": variables,
        "imbalance": variables,
    }
    sizes |= dict.fromkeys(("reaction", "across", "conductance", "forced", "given", "unknowns", "left"), ports)
    change, trial = (Change(*map(np.zeros, (variables, ports, diodes, diodes))) for _ in range(2))
    return SoftState(
        turns=ideal.turns,
        coupling=ideal.coupling,
        self_coupling=ideal.self_coupling,
        drive=ideal.drive.copy(),
        series=float(series),
        clamped=clamped.astype(np.uint32),
        held=ideal.upper[clamped],
        port=np.concatenate([upper, lower]).astype(np.uint32),
        sign=sign,
        limit=np.concatenate([ideal.upper[upper], ideal.lower[lower]]),
        change=change,
        trial=trial,
        **{name: np.zeros(size) for name, size in sizes.items()},
    )
