"""Reading a file of cells, and the deck that is written from it. None of this needs ngspice."""

import re

import pytest

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.arguments import family_of

BAKERY, PENALTY = vb.read(EXAMPLES / "bakery.toml"), (EXAMPLES / "penalty.cir").read_text()
KIT = """.lib typical
.option scale=1u
.model nch.0 nmos level=54 lmin=0.1u lmax=1u wmin=0.1u wmax=100u vth0=0.41
.model nch.1 nmos level=54 lmin=1u lmax=10u wmin=0.1u wmax=100u vth0=0.42
.endl
.lib slow
.model nch nmos level=1 vto=0.9
.endl
"""


@pytest.fixture
def cells(tmp_path):
    def write(text, name="cells.cir"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def capacitors(deck):
    return [float(value) for value in re.findall(r"^c_variable\d+_\w+ \S+ \S+ (\S+)", deck, re.MULTILINE)]


def test_letter_case_and_the_names_of_pins_do_not_matter(cells):
    usual = vb.netlist(BAKERY, network=cells(PENALTY))
    assert vb.netlist(BAKERY, network=cells(PENALTY.upper().replace("GRADIENT", "G"))) == usual
    assert vb.netlist(BAKERY, network=str(cells(PENALTY.lower()))) == usual


def test_each_copy_draws_its_own_parts_within_the_tolerance(cells):
    path = cells(PENALTY)
    first, again, other = (capacitors(vb.netlist(BAKERY, network=path, hardware="bench", seed=s)) for s in (0, 0, 1))
    assert first == again
    assert len({*first, *other}) == 4
    assert first + other == pytest.approx([1e-9] * 4, rel=0.01, abs=0)
    assert capacitors(vb.netlist(BAKERY, network=path)) == [1e-9, 1e-9]


def test_an_amplifier_s_compensation_is_not_emptied():
    deck = vb.netlist(BAKERY, network=EXAMPLES / "transistors.cir")
    assert len(capacitors(deck)) == 4
    assert re.findall(r"^Sc_(\w+)", deck, re.MULTILINE) == ["variable0_c1", "variable1_c1"]


def test_a_parameter_can_be_changed_and_others_follow_it(cells):
    family = family_of(cells(".param size=2 farads={size*1n}\n" + PENALTY.replace("x 0 1n", "x 0 {farads}")))
    assert family.parameters == {"size": 2, "farads": pytest.approx(2e-9), "slope": 10}
    larger = family.with_parameters({"size": 3})
    assert capacitors(vb.netlist(BAKERY, network=larger)) == pytest.approx([3e-9, 3e-9], abs=0)
    assert larger.identity != family.identity


@pytest.mark.parametrize(
    ("section", "length", "model"), [("typical", 0.5, "0.41"), ("typical", 2, "0.42"), ("slow", 2, "0.9")]
)
def test_a_process_kit_s_section_bin_and_scale(cells, section, length, model):
    cells(KIT, "kit.lib")
    text = f".lib kit.lib {section}\n" + PENALTY.replace("D2 lower x clamp", f"M1 lower lower x x nch l={length} w=4")
    deck = vb.netlist(BAKERY, network=cells(text))
    assert re.findall(r"vt(?:h0|o)=([\d.]+)", deck) == [model]
    assert float(re.search(r" w=(\S+)", deck)[1]) == pytest.approx(4e-6 if section == "typical" else 4)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("subckt ROW", "subckt LIMIT", 14, "there is no '.subckt ROW activity lower upper y'"),
        ("subckt VARIABLE", "subckt VARIABEL", 4, "is 'variabel' meant to be it?"),
        ("lower upper x", "lower x", 4, "VARIABLE has 3 pins"),
        ("lower upper y", "upper lower y", 12, "ROW has 'upper' as pin 2"),
        ("lower upper y", "lower upper y vee vcc", 12, "ROW has 'vee' as pin 5"),
        ("B1 y 0", "B1 z 0", 12, "no element of ROW joins its output"),
        ("C1 x 0 1n", "shell touch ran", 6, "shell"),
        ("C1 x 0 1n", "M1 x x 0 0 n l=1 w=1\n.model n.0 nmos level=54 lmax=1u", 6, "no bin of the model 'n'"),
        (".param slope=10", ".param slope=10\n.subckt COEFFICIENT in out\nR1 in out 1k\n.ends", 3, "needs its value"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(run, cells, old, new, line, cause):
    path = cells(PENALTY.replace(old, new))
    status, out, err = run("solve", EXAMPLES / "bakery.toml", "--network", path)
    assert (status, out) == (2, "")
    assert err.startswith(f"error: {path}, line {line}: ")
    assert cause in err


def test_commands_and_the_file_s_name_stay_out_of_the_deck(run, cells):
    path = cells(PENALTY + ".control\nshell touch ran\n.endc\nshell touch ran\n", "a\n.include b.cir")
    status, deck, err = run("netlist", EXAMPLES / "bakery.toml", "--network", path)
    assert status == 0
    assert "shell" not in deck
    assert not re.search(r"^\.include", deck, re.MULTILINE)
    assert err.count("the commands here are ignored") == 1


def test_what_cells_cannot_do_is_refused(cells):
    path = cells(PENALTY)
    with pytest.raises(vb.InputError, match="only ngspice"):
        vb.solve(BAKERY, network=path, engine="ode")
    with pytest.raises(vb.InputError, match="no portable deck"):
        vb.netlist(BAKERY, network=path, portable=True)
    with pytest.raises(vb.InputError, match="cannot write here"):
        vb.netlist(BAKERY, network=path, parts=path)


def test_a_schematic_draws_each_cell_as_a_box_with_its_pins(cells):
    drawing = vb.schematic(BAKERY, network=cells(PENALTY))
    assert [drawing.count(word) for word in ("VARIABLE", "gradient", "ROW", "activity")] == [2, 2, 2, 2]


def test_the_guide_shows_the_example():
    shown = re.search(r"```spice\n(.*?)```", (EXAMPLES.parent / "docs/guides/cells.md").read_text("utf-8"), re.DOTALL)
    assert PENALTY.endswith(shown[1])
