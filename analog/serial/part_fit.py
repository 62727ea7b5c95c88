"""Fit every part's value to the readings of a self-test, and find the parts that their tolerances cannot explain.

It is the method of Gauss and Newton, with the data sheet as a prior. A part is an outlier if the fit gains too much
when it alone is freed from that prior, which is the generalised likelihood ratio test.
"""

from typing import NamedTuple

import numpy as np

from voltbound.analog.serial.design import Design
from voltbound.analog.serial.experiments import Experiment
from voltbound.analog.serial.linear_model import LinearModel
from voltbound.numerics.arrays import Floats, Indices

ALARM = 5.0  # standard deviations, which is about three tolerances
_TIE, _TIE_SHARE = 12.0, 0.02  # a part whose squared score is this near to the best explains the readings as well
_MOST_OUTLIERS, _MOST_STEPS = 4, 12
_WIDE_FACTOR, _WIDE_OFFSET = 1.0, 0.1  # the spread of a faulty part: as a logarithm, and as a share of full scale
_TINY = 1e-12  # prevents a division by zero
_LONGEST_STEP, _CONVERGED = 1.0, 0.01  # in the logarithm of a value
# What the model misses of a transient: a share of the signal and of the range, and the start by so many lags.
_SIGNAL_ERROR, _RANGE_ERROR, _LAGS = 1e-3, 3e-4, 0.5
_TRANSIENT = 10.0  # time constants, beyond which a run is one to rest


class Outlier(NamedTuple):
    suspects: Indices  # parameters of which any one would explain it, the likeliest first
    errors: Floats  # that each would then have


class Fit(NamedTuple):
    errors: Floats  # by parameter
    deviations: Floats  # the standard deviation of each
    least_seen: Floats  # the error of each that would raise an alarm
    outliers: list[Outlier]
    misfits: Floats  # by ADC, the share of its readings in the transients that the fit leaves unexplained


def fit_parts(design: Design, model: LinearModel, experiments: list[Experiment]) -> Fit:
    spreads = np.array([each.spread for each in model.parameters])
    is_named = np.array([bool(each.name) for each in model.parameters])
    is_factor = np.array([each.quantity != "offset" for each in model.parameters])
    freed = (spreads / np.where(is_factor, _WIDE_FACTOR, _WIDE_OFFSET * design.hardware.full_scale)) ** 2
    weights, errors = [_weights(design, model, each) for each in experiments], np.zeros(len(spreads))
    count = max(sum(int(np.count_nonzero(each)) for each in weights), 1)
    for _ in range(_MOST_STEPS):
        normal, pull, squares = np.zeros((len(errors), len(errors))), np.zeros(len(errors)), 0.0
        for each, weight in zip(experiments, weights, strict=True):
            codes, *_rest, slopes = model.response(each.states, each.patterns, each.seconds, errors, slopes=True)
            assert slopes is not None
            rows, left = slopes[weight > 0] * weight[weight > 0, None] * spreads, (each.codes - codes) * weight
            normal, pull = normal + rows.T @ rows, pull + left[weight > 0] @ rows
            squares += float((left**2).sum())
        # What no step can remove is taken for noise, so that a poor model accuses no part.
        removable = float(pull @ np.linalg.solve(normal + np.eye(len(errors)), pull))
        variance = max(float(squares - removable) / count, 1.0)
        normal, pull = normal / variance, (pull + normal @ (errors / spreads)) / variance
        prior, outliers = np.ones(len(errors)), list[Outlier]()
        while True:
            covariance = np.linalg.inv(normal + np.diag(prior))
            fitted, seen = covariance @ pull, np.maximum(1 - covariance.diagonal(), _TINY)
            scores = np.where(is_named & (prior == 1), fitted**2 / (seen + freed), 0.0)
            if (best := scores.max()) < ALARM**2 or len(outliers) == _MOST_OUTLIERS:
                break
            tied = np.argsort(-scores)[: (scores >= best - max(_TIE, _TIE_SHARE * best)).sum()]
            outliers.append(Outlier(tied, (fitted / (seen + freed) * spreads)[tied]))
            prior[tied[0]] = freed[tied[0]]
        step = fitted * spreads - errors
        longest = float(abs(step[is_factor]).max())
        errors = errors + step / max(longest / _LONGEST_STEP, 1.0)
        if longest < _CONVERGED and (variance == 1 or removable < count * variance):
            break
    misfits = _misfits(design, model, experiments, errors)
    deviations = np.sqrt(abs(covariance.diagonal())) * spreads
    return Fit(errors, deviations, ALARM * spreads / np.sqrt(seen), outliers, misfits)


def _misfits(design: Design, model: LinearModel, experiments: list[Experiment], errors: Floats) -> Floats:
    """A circuit that is barely stable can come to rest anywhere, so only the transients count."""
    left, sizes = np.zeros((2, design.counts[1]))
    for each in (each for each in experiments if each.seconds < _TRANSIENT * design.network.time_constant):
        codes = model.response(each.states, each.patterns, each.seconds, errors).codes
        codes = codes.clip(-design.adc_limit, design.adc_limit)
        left += ((each.codes - codes) ** 2).sum(axis=0) * design.channels.are_live(each.states)
        sizes += (codes**2 + (ALARM * each.noise) ** 2).sum(axis=0)
    return np.asarray(np.sqrt(left / sizes))


def _weights(design: Design, model: LinearModel, experiment: Experiment) -> Floats:
    """The reciprocal of each reading's standard deviation. It is 0 for a dead ADC, and for a run that was clipped."""
    hardware, tau, live = design.hardware, design.network.time_constant, design.channels.are_live(experiment.states)
    codes, peaks, rates, _ = model.response(experiment.states, experiment.patterns, experiment.seconds)
    share = _SIGNAL_ERROR + np.pi * hardware.dac_nonlinearity / design.dac_limit
    variances = experiment.noise**2 + hardware.adc_nonlinearity**2 + (share * codes) ** 2
    if experiment.seconds < _TRANSIENT * tau:
        late = _LAGS * hardware.lag * tau + peaks[:, None] / hardware.slew_rate
        variances += (_RANGE_ERROR * design.adc_limit) ** 2 + (late * abs(rates).max(axis=1, keepdims=True)) ** 2
    in_range = (abs(experiment.codes[:, live]) < design.adc_limit - 1).all(axis=1)
    return np.asarray(live * in_range[:, None] / np.sqrt(variances))
