import numpy as np
import pytest

import voltbound as vb
from tests.boards import VOLTAGE
from tests.programs import INF, as_problem, planted, program
from voltbound.circuits.scaling import equilibrate
from voltbound.circuits.wiring import wire

SMALL = program([1, -2], [[1, 1], [1, -1]], [-INF, 1, 0, -INF], [4, 1, INF, INF])


def test_scaling_brings_wild_coefficients_near_one_and_rounds_nothing():
    wild, _, _ = planted(3, spread=5)
    turns = abs(wire(wild, VOLTAGE).network.turns).toarray()
    largest = turns.max(axis=1)
    assert ((largest > 0.25) & (largest < 4)).all()
    assert (np.frexp(equilibrate(wild).port)[0] == 0.5).all()


def test_each_finite_side_gets_a_diode_and_an_equality_none():
    network = wire(SMALL, VOLTAGE).network
    assert network.has_upper.tolist() == [True, False, False, False]
    assert network.has_lower.tolist() == [False, False, True, False]
    assert network.clamped.tolist() == [False, True, False, False]


def test_a_movable_variable_gets_both_diodes():
    network = wire(SMALL, VOLTAGE, np.array([False, True])).network
    assert network.has_lower[3] and network.has_upper[3]


@pytest.mark.parametrize(("form", "source", "store"), [("voltage", "V", "Cx0"), ("current", "I", "Lx0")])
def test_a_limit_is_a_diode_with_the_source_of_its_form(form, source, store):
    nodes = {
        line.split()[0]: set(line.split()[1:3])
        for line in vb.netlist(as_problem(SMALL), network=form).splitlines()
        if line
    }
    assert {f"{source}upper0", "Bu0", f"{source}lower2", "Bl2", store} <= nodes.keys()
    shared = nodes["Bu0"] & nodes[f"{source}upper0"]
    assert len(shared) == (1 if form == "voltage" else 2)  # in series, or in parallel
