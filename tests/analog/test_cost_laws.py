import pytest

import voltbound as vb
from tests.programs import EXAMPLES

PROBLEM = vb.Problem.from_arrays([3, 2], A=[[1, 2]], row_upper=7, lower=0, upper=[3, 4], maximize=True)


def solved(**keys):
    return vb.solve(PROBLEM, engine="ode", presolve=False, hardware={"base": "chip", **keys})


def test_a_law_spends_what_the_same_fixed_figure_would():
    laws = {"adc_figure_of_merit": 1e-12, "dac_figure_of_merit": 3e-12, "amplifier_power_per_hertz": 1e-11}
    fixed = {"adc_energy": 1.024e-9, "dac_energy": 3.072e-9, "amplifier_power": 0.02}
    by_law = solved(**laws, adc_step_rate=1.024e9, dac_step_rate=1e15)
    by_figure = solved(**fixed, adc_time=1e-6)
    assert by_law.budget == pytest.approx(by_figure.budget, rel=1e-9, abs=0)
    assert by_law.energy_budget == pytest.approx(by_figure.energy_budget, rel=1e-9, abs=0)
    assert by_law.energy_budget["conversion"] > 10 * solved().energy_budget["conversion"]
    runs = [vb.simulate(PROBLEM, engine="ode", hardware={"base": "chip", **keys}) for keys in (laws, fixed)]
    assert runs[0].energy == pytest.approx(runs[1].energy, rel=1e-9, abs=0)


def test_the_cost_counts_the_parts():
    assert solved().modelled_cost is None
    result = solved(amplifier_cost=1, amplifier_power=1, coefficient_energy=0)
    amplifiers = result.energy_budget["programming"] / result.budget["programming"]  # at a watt each
    assert result.modelled_cost == pytest.approx(amplifiers)
    assert solved(amplifier_cost_per_hertz=1e-9).modelled_cost == pytest.approx(2 * amplifiers)
    assert solved(adc_cost_per_step=1).modelled_cost == 5 * 1024  # two levels and three reactions
    assert solved(converter_cost=1, dac_cost_per_step=1, converters=1).modelled_cost == 2 + 1024
    coefficients = solved(coefficient_cost=1).modelled_cost
    assert coefficients >= 4 and solved(matching_cost=1, tolerance=0.005).modelled_cost == 4 * coefficients


@pytest.mark.parametrize("name", ["priced", "priced-board"])
def test_every_step_of_a_loop_has_the_cost_of_the_shipped_machine(name):
    with vb.Solver(PROBLEM, engine="ode", hardware=EXAMPLES / f"{name}.hardware") as solver:
        first, second = solver.solve(), solver.solve()
    assert first.status == "optimal" and second.modelled_cost == first.modelled_cost > 0
