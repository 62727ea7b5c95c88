import numpy as np
import pytest

import voltbound as vb

HEADER = "unit,pmin,pmax,a,b,c,e,f,zones\n"
PAIR = HEADER + "A,50,300,0.002,8,100,150,0.05,120-160;200-230\nB,40,250,0.004,7.5,80,90,0.07,\n"


def best_of_pair(demand):
    p = np.linspace(50, 300, 2_500_001)
    p = p[~((p > 120) & (p < 160)) & ~((p > 200) & (p < 230)) & (demand - p >= 40) & (demand - p <= 250)]
    q = demand - p
    first = 0.002 * p**2 + 8 * p + 100 + np.abs(150 * np.sin(0.05 * (50 - p)))
    return (first + 0.004 * q**2 + 7.5 * q + 80 + np.abs(90 * np.sin(0.07 * (40 - q)))).min()


@pytest.mark.parametrize("demand", [200, 345])
def test_valve_points_and_zones_against_a_grid(read_text, engine, demand):
    result = vb.solve(read_text("units.csv", PAIR), engine=engine, demand=demand)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best_of_pair(demand), rel=2e-6)
    assert result.x["A"] + result.x["B"] == pytest.approx(demand)


def test_too_much_demand_is_infeasible(read_text):
    assert vb.solve(read_text("units.csv", PAIR), engine="ode", demand=551).status == "infeasible"


@pytest.mark.parametrize("tail", ["150,0.063,", ",,90-150"])
def test_identical_units_do_not_multiply_the_tree(read_text, tail):
    problem = read_text("units.csv", HEADER + "".join(f"{k},60,180,0.003,7.7,{240 + k},{tail}\n" for k in range(9)))
    ordered = vb.solve(problem, engine="ode", demand=1033)
    permuted = vb.solve(problem, engine="ode", demand=1033, presolve=False, node_limit=5 * ordered.nodes)
    assert (ordered.status, permuted.status) == ("optimal", "feasible")
    assert permuted.bound <= ordered.objective <= permuted.objective * (1 + 1e-6)


def test_a_spreadsheets_layout_reads_the_same(read_text):
    text = (
        "Units;;\r\n\r\nZones;Unit;Pmin (MW);P_max;a;b;c;e;f;\r\n"
        '"120-160; 200-230";A;50;300;0,002;8;100;150;0,05;\r\n;B;40;250;0,004;7,5;80;90;0,07\r\n;;;\r\n'
    )
    result = vb.solve(read_text("UNITS.CSV", text.encode("utf-16")), engine="ode", demand=345)
    assert result.objective == pytest.approx(best_of_pair(345), rel=2e-6)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("zones", "zone", 1, "did you mean 'zones'"),
        (",f,", ",owner,", 1, "the column 'f' is missing"),
        ("B,40", "A,40", 3, "two units are named 'A'"),
        ("B,40", "Total,40", 3, "row of totals"),
        ("40,250", "400,250", 3, "pmin 400 above pmax 250"),
        ("0.004", "n/a", 3, "a of unit 'B': expected a number"),
        ("120-160", "160-120", 2, "expected rising ranges"),
        ("0.07,", "0.07,,5", 3, "10 cells"),
    ],
)
def test_bad_tables(read_text, old, new, line, message):
    with pytest.raises(vb.InputError, match=message) as caught:
        read_text("units.csv", PAIR.replace(old, new))
    assert caught.value.line == line


def test_a_demand_is_needed_by_a_table_and_by_nothing_else(read_text):
    with pytest.raises(vb.InputError, match="needs a demand"):
        vb.solve(read_text("units.csv", PAIR))
    with pytest.raises(vb.InputError, match="only to a table"):
        vb.solve(vb.Problem(minimize=vb.Variable("x", min=0)), demand=5)
