"""The price or the area of a machine's parts, in whatever unit its data sheet states them."""

from voltbound.circuits.hardware.data_sheet import Hardware

_RATED_TOLERANCE = 0.01  # at which `matching_cost` is stated


def is_priced(hardware: Hardware) -> bool:
    return cost_of(hardware, amplifiers=1, coefficients=1, dacs=1, adcs=1) > 0


def cost_of(hardware: Hardware, amplifiers: float, coefficients: float, dacs: float, adcs: float) -> float:
    cost = amplifiers * hardware.amplifier_cost + coefficients * hardware.coefficient_cost
    cost += (dacs + adcs) * hardware.converter_cost
    if hardware.amplifier_cost_per_hertz:
        cost += amplifiers * hardware.amplifier_cost_per_hertz * hardware.amplifier_bandwidth
    if hardware.matching_cost:  # Pelgrom's law: mismatch falls with the root of the area
        cost += coefficients * hardware.matching_cost * (_RATED_TOLERANCE / hardware.tolerance) ** 2
    if hardware.dac_cost_per_step:
        cost += dacs * hardware.dac_cost_per_step * 2**hardware.dac_bits
    if hardware.adc_cost_per_step:
        cost += adcs * hardware.adc_cost_per_step * 2**hardware.adc_bits
    return cost
