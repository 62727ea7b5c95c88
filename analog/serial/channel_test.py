"""Find a channel that is stuck, or a pair that is swapped, from what each DAC does to each ADC."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from voltbound.analog.serial.design import Design
from voltbound.analog.serial.driver import Driver
from voltbound.analog.serial.experiments import Experiment
from voltbound.circuits.export.channels import Channel
from voltbound.numerics.arrays import Floats

_QUIET, _CLEAR = 5.0, 20.0  # in standard deviations of the noise: no response at all, and an unmistakable one
_EXPLAINED = 0.75  # a swap must remove this share of the squared misfit of its pair
_GROSS = 0.05  # and that must be this share of their squared response
_UNCHANGED = 0.1  # a switch that changes less than this share of what it should has no effect
_BLOCKED = 0.5  # and an open one must leave less than this share


class ChannelFault(NamedTuple):
    channels: list[Channel]
    is_swap: bool = False  # or else one of them is stuck


def converter_faults(design: Design, short: list[Experiment]) -> list[ChannelFault]:
    """Each of these experiments must have stepped every DAC."""
    channels, noise = design.channels, max(each.noise for each in short)
    live = np.array([channels.are_live(each.states) for each in short])[:, None, :]
    read = np.array([each.halved(each.codes) for each in short]) * live
    expected = np.array([each.halved(each.expected) for each in short])
    steps = np.array([each.patterns[: len(each.dacs)].diagonal().clip(1) for each in short])[:, :, None]
    # The squared misfit of each channel's readings, if it were wired in the place of each other one.
    unit, stepped = expected / steps, (steps[:, :, 0] ** 2.0)
    dacs = np.einsum("eja,eka->jk", -2 * read * steps, unit) + stepped.T @ (unit**2).sum(axis=2)
    adcs = np.einsum("eja,ejb->ab", -2 * read, expected) + live[:, 0].T @ (expected**2).sum(axis=1)
    swaps = [
        *_swaps(channels.dacs, dacs + (read**2).sum(axis=(0, 2))[:, None], (expected**2).sum(axis=(0, 2))),
        *_swaps(channels.adcs, adcs + (read**2).sum(axis=(0, 1))[:, None], (expected**2).sum(axis=(0, 1))),
    ]
    if swaps:
        return [max(swaps, key=lambda swap: swap[0])[1]]
    stuck: dict[int, list[Channel]] = {}
    for own, axes in ((channels.dacs, (0, 2)), (channels.adcs, (0, 1))):
        silent = (abs(read).max(axis=axes) < _QUIET * noise) & (abs(expected).max(axis=axes) > _CLEAR * noise)
        for k in np.flatnonzero(silent):
            stuck.setdefault(own[k].stage, []).append(own[k])
    for stage, suspects in stuck.items():
        if len(suspects) > 1:  # the whole stage is dead
            suspects += [switch for switch in channels.switches if switch.stage == stage][:1]
    return [ChannelFault(suspects) for suspects in stuck.values()]


def _swaps(channels: list[Channel], misfits: Floats, sizes: Floats) -> Iterator[tuple[float, ChannelFault]]:
    """The pairs that fit far better when they are exchanged, each with the misfit that this removes."""
    before = misfits.diagonal()[:, None] + misfits.diagonal()
    gain = before - misfits - misfits.T
    likely = (gain > _EXPLAINED * before) & (gain > _GROSS * (sizes[:, None] + sizes))
    for j, k in zip(*np.nonzero(np.triu(likely, 1)), strict=True):
        yield gain[j, k], ChannelFault([channels[j], channels[k]], is_swap=True)


def switch_faults(driver: Driver, medium: list[Experiment]) -> list[ChannelFault]:
    """Open each switch line in turn. An enable must then block its stage's DAC, and a bypass one sign of it."""
    channels, stuck, tried = driver.design.channels, [], set[int]()
    for each in medium:
        for place, dac in enumerate(channels.dacs[k] for k in each.dacs):
            others = channels.are_live(each.states) & [adc.stage != dac.stage for adc in channels.adcs]
            effect = abs(each.expected[place, others]).max(initial=0.0)
            if dac.stage in tried or effect < _CLEAR * each.noise:
                continue
            tried.add(dac.stage)
            for switch in (line for line in channels.switches if line.stage == dac.stage and each.states[line.number]):
                states = each.states.copy()
                states[switch.number] = False
                signs = [place, place + len(each.dacs)]
                read = np.array([driver.run(pattern, states, each.seconds) for pattern in each.patterns[signs]])
                change, left = abs(read - each.codes[signs])[:, others].max(), abs(read[:, others]).max(axis=1)
                is_enable = switch.target == channels.circuit.stage_gate[dac.stage]
                passes = (left.max() if is_enable else left.min()) > _BLOCKED * effect
                if passes or change < max(_UNCHANGED * effect, _QUIET * each.noise):
                    stuck.append(ChannelFault([switch]))
    return stuck
