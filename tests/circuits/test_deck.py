import math
import re

import pytest

import voltbound as vb
from tests.programs import as_problem, planted


@pytest.mark.parametrize(("seed", "rank"), [(1, 0), (2, 3), (3, 8)])
def test_the_deck_settles_at_the_optimum(run_deck, form, seed, rank):
    program, x, _ = planted(seed, rank=rank, spread=2)
    deck = vb.netlist(as_problem(program), network=form)
    assert run_deck(deck) == pytest.approx(program.objective(x), rel=1e-5)


def test_the_objective_is_in_the_models_sense_and_comes_from_the_circuit(run_deck):
    x = vb.Variable("x", min=0, max=2.5)
    deck = vb.netlist(vb.Problem(maximize=3 * x + 10))
    assert run_deck(deck) == pytest.approx(17.5)
    halved = re.sub(r"^(Vupper0 \S+ \S+) (\S+)", lambda m: f"{m[1]} {float(m[2]) / 2}", deck, flags=re.MULTILINE)
    assert run_deck(halved) == pytest.approx(13.75)


def test_names_stay_inside_comments(run_deck, tmp_path):
    x = vb.Variable("x\n.control\nshell touch made\n.endc\n*# echo `a` $b \\\\", min=1)
    deck = vb.netlist(vb.Problem(minimize=x, constraints={"r\r.end": x <= 3}))
    assert all(line.startswith("* ") for line in deck.splitlines() if "shell" in line)
    assert run_deck(deck) == pytest.approx(1)
    assert not (tmp_path / "made").exists()


def test_nonlinear_devices_and_ladders_settle_in_a_deck(run_deck, form):
    x, y = vb.Variable("x", min=0), vb.Variable("y", min=0, max=7)
    smooth = vb.Problem(maximize=vb.log(x) + vb.log(y), constraints=[x * x + y * y <= 18])
    assert run_deck(vb.netlist(smooth, network=form)) == pytest.approx(math.log(9), rel=1e-5)
    valves = vb.Problem(minimize=abs(vb.sin(y)) + y, constraints=[y >= 4])
    assert 4 < run_deck(vb.netlist(valves, network=form)) <= 4 + abs(math.sin(4)) + 1e-5
