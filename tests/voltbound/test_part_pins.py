"""A part may have its pins in any order, and what ngspice finds wrong with it is named before any solve."""

import json
import re

import pytest

import voltbound as vb
from tests.programs import EXAMPLES
from tests.voltbound.test_part_models import BAKERY, BEHAVIOURAL, CLASSIC
from voltbound.arguments import hardware_of

OLD = CLASSIC.replace("OFFSET", "0").replace("OLDAMP", "part")
NEW = BEHAVIOURAL.replace("OFFSET", "0").replace("OPAMP", "part")
DIODE = ".subckt part 1 2\nD1 2 1 d\n.model d d\n.ends\n"


def board(folder, text, key="amplifier_model", **more):
    (path := folder / "part.lib").write_text(text, "utf-8")
    return {"base": "precision", key: {"file": path, "name": "part", **more}}


def wiring(hardware):
    """The part's header, and its other lines in any order."""
    lines = hardware_of(hardware).amplifier_model.definitions[0].splitlines()
    return lines[0], sorted(lines[1:])


@pytest.mark.parametrize(
    ("order", "pins"),
    [
        ("5 2 1 3 4", ["out", "IN-", "in+", "v+", "V-"]),
        ("5 2 1 3 4", [1, 2, 3, 4, 5]),
        ("1 2 77 3 4 5", ["in+", "in-", "open", "V+", "V-", "out"]),
        ("1 2 77 3 4 5", ["1", "2", "3", "4", "5"]),
    ],
)
def test_pins_gives_the_same_part_as_the_usual_order(tmp_path, order, pins):
    expected = wiring(board(tmp_path, OLD))
    assert wiring(board(tmp_path, OLD.replace("1 2 3 4 5", order), pins=pins)) == expected


def test_a_further_pin_can_be_tied(tmp_path):
    text = OLD.replace("1 2 3 4 5", "1 2 3 4 5 on zero").replace("RC1 3", "RC1 on").replace("VB 9 0", "VB 9 zero")
    expected = wiring(board(tmp_path, OLD))
    assert wiring(board(tmp_path, text, pins=["in+", "in-", "V+", "V-", "out", "V+", "ground"])) == expected


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('pins = "in+ in-"', "board.toml, line 1: amplifier_model: pins must be a list"),
        ("pin = []", "board.toml, line 1: amplifier_model: unknown key 'pin'; did you mean 'pins'"),
        ('pins = ["in+", "in-", "out"]', "part.lib, line 2: pins must say what each of the 5 pins"),
        ('pins = ["in+", "in+", "V+", "V-", "out"]', "part.lib, line 2: pins must have in+ once"),
    ],
)
def test_a_bad_list_of_pins_is_refused(run, tmp_path, more, cause):
    board(tmp_path, OLD)
    (path := tmp_path / "board.toml").write_text(f'amplifier_model = {{ file = "part.lib", name = "part", {more} }}')
    code, _, err = run("solve", EXAMPLES / "bakery.toml", "--network", "opamp", "--hardware", path)
    assert code == 2 and cause in " ".join(err.split())


@pytest.mark.parametrize(
    ("text", "key", "right"),
    [
        (OLD.replace("1 2 3 4 5", "2 1 3 4 5"), "amplifier_model", "in- in+ V+ V- out"),
        pytest.param(
            OLD.replace("1 2 3 4 5", "1 2 4 3 5"), "amplifier_model", "in+ in- V- V+ out", marks=pytest.mark.slow
        ),
        pytest.param(
            OLD.replace("1 2 3 4 5", "4 2 5 1 3"), "amplifier_model", "V- in- out in+ V+", marks=pytest.mark.slow
        ),
        pytest.param(
            NEW.replace("VCC VEE OUT", "OUT VCC VEE"), "amplifier_model", "in+ in- out V+ V-", marks=pytest.mark.slow
        ),
        pytest.param(DIODE, "diode_model", "cathode anode", marks=pytest.mark.slow),
    ],
    ids=["inputs", "supplies", "scattered", "output", "diode"],
)
def test_a_wrong_order_is_named_with_the_right_one(ngspice, tmp_path, text, key, right):
    with pytest.raises(vb.InputError, match=r"part\.lib, line \d: part does not") as caught:
        vb.solve(BAKERY, network="opamp", hardware=board(tmp_path, text, key))
    assert json.loads(re.search(r"pins = (.*)", caught.value.cause)[1]) == right.split()


@pytest.mark.slow
def test_a_part_in_another_order_gives_a_proof(ngspice, tmp_path):
    hardware = board(tmp_path, OLD.replace("1 2 3 4 5", "5 2 1 3 4"), pins=["out", "in-", "in+", "V+", "V-"])
    result = vb.solve(BAKERY, network="opamp", hardware=hardware)
    assert result.status == "optimal" and result.objective == pytest.approx(13.7)


@pytest.mark.slow
def test_a_part_that_amplifies_in_no_order_gets_a_warning(ngspice, tmp_path):
    with pytest.warns(vb.ModelWarning, match="line 1: part does not amplify at DC"):
        vb.netlist(BAKERY, network="opamp", hardware=board(tmp_path, ".subckt part 1 2 3 4 5\nR1 1 5 1k\n.ends"))


def test_a_parameter_that_ngspice_would_skip_is_refused_with_its_line(ngspice, tmp_path):
    text = OLD.replace(".ENDS", "M1 4 4 4 4 big\n.MODEL big NMOS(LEVEL=14 VTH0=.5 WOBBLE=2)\n.ENDS")
    with pytest.raises(vb.InputError, match=r"part\.lib, line 27: .* unrecognized parameter \(wobble\)"):
        vb.solve(BAKERY, network="opamp", hardware=board(tmp_path, text))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*does not amplify")
@pytest.mark.parametrize(
    ("lines", "complaint"),
    [("V8 70 0 1\nV9 70 0 2", r"singular matrix.* line 2[67]\)"), ("B9 70 0 V=sqrt(V(4))", r"sqrt.* line 26\)")],
)
def test_a_run_that_fails_gives_the_first_complaint_and_its_line(ngspice, tmp_path, lines, complaint):
    with pytest.raises(vb.InputError, match=complaint):
        vb.solve(BAKERY, network="opamp", hardware=board(tmp_path, OLD.replace(".ENDS", lines + "\n.ENDS")))
