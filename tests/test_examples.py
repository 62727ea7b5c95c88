"""Each example's optimum, found without voltbound: by a closed form, enumeration, a fine grid, SCIP or HiGHS."""

import pytest

import voltbound as vb
from tests.programs import EXAMPLES

OPTIMA = {
    "bakery.toml": 3 * 3.3 + 2 * 1.9,
    "channels.toml": 4.618722,
    "suppliers.toml": 508,
    "committee.lp": 1 / 3,
    "units.csv": 8398.7838,
    "workshop.toml": 1799.383152,
    "hydro.cor": 3513.893621,
    "alloy.toml": 9 * 6.8 + 4 * 9.32 + 70 * 6.37,
    "economy.csv": 1964.994604,
    "gravel.graphml": 395 + 14 * 70**0.5,
}


@pytest.mark.parametrize("name", OPTIMA)
def test_examples(engine, name):
    result = vb.solve(vb.read(EXAMPLES / name), engine=engine, demand=850 if name == "units.csv" else None)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(OPTIMA[name], rel=1e-6, abs=1e-6)
