"""A user's SPICE models of an op-amp and a diode: PSpice's forms work, and nothing in them is ever run."""

import contextlib
import hashlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.arguments import hardware_of
from voltbound.formats.spice.parts import read_part
from voltbound.studies.fingerprint import identifying_parameters

BAKERY, BLEND = vb.read(EXAMPLES / "bakery.toml"), vb.read(EXAMPLES / "blend.lp")
pytestmark = pytest.mark.filterwarnings("ignore:the poles are those")

# In the style of the macromodels of the 1990s: a pair of transistors, polynomial sources and clamping diodes.
CLASSIC = """* A made-up part, © nobody
.SUBCKT OLDAMP 1 2 3 4 5
VOS 1 101 DC OFFSET
Q1 11 2 13 QX
Q2 12 101 14 QX
RC1 3 11 5.3K
RC2 3 12 5.3K
RE1 13 10 100
RE2 14 10 100
IEE 10 4 DC 200E-6
EGND 99 0 POLY(2) (3,0) (4,0) 0 .5 .5
GA 6 0 11 12 188.5E-6
R2 6 9 100.0E3
C2 6 7 10E-12
VB 9 0 DC 0
FB 7 99 POLY(3) VB VC VE 0
+ 4E6 -4E6 4E6
RO2 7 99 25
RO1 7 5 25
DC 5 53 DX
DE 54 5 DX
VC 3 53 DC 1.2
VE 54 4 DC 1.2
.MODEL DX D(IS=800.0E-18)
.MODEL QX NPN(IS=800.0E-18 BF=1E5)
.ENDS
"""
# In the later style, of parameters, formulas and switches.
BEHAVIOURAL = """.PARAM GBW=10MEG
.subckt OPAMP IN+ IN- VCC VEE OUT ; the pins
V_OS IN+ P OFFSET
X_GM P IN- 0 N1 GM_STAGE PARAMS: GAIN={2*3.1416*GBW*1n}
+ IPOS=0.02
R1 N1 0 R_NOISELESS 16MEG
C1 N1 0 1nF
S1 N1 HI N1 HI S_CLAMP
S2 LO N1 LO N1 S_CLAMP
E_HI HI 0 VALUE = {V(VCC) - IF(V(VCC) > 2 & V(VEE) < 2, 1, 0)}
E_LO LO 0 TABLE {V(VEE)} = (-100,-99) (0,1)
E_OUT O 0 N1 0 1
RO O OUT R_NOISELESS 10
.model R_NOISELESS RES(T_ABS=-273.15)
.MODEL S_CLAMP VSWITCH Roff=1e12 Ron=1 Voff=0 Von=100m
.ends OPAMP
.SUBCKT GM_STAGE VC+ VC- IOUT+ IOUT- PARAMS: GAIN = 1 IPOS = .5
G1 IOUT+ IOUT- VALUE={LIMIT(GAIN*V(VC+,VC-),-IPOS,IPOS)}
.ENDS
"""
PARTS = {"OLDAMP": CLASSIC, "opamp": BEHAVIOURAL}


def board(folder, text=BEHAVIOURAL, name="opamp", offset=0.0, key="amplifier_model"):
    (folder / "parts").mkdir(exist_ok=True)
    (folder / "parts" / "part.lib").write_bytes(
        text.replace("OFFSET", str(offset)).replace("\n", "\r\n").encode("cp1252")
    )
    (path := folder / "board.toml").write_text(
        f'base = "precision"\n{key} = {{ file = "parts/part.lib", name = "{name}" }}\n'
    )
    return path


@pytest.mark.parametrize("name", PARTS)
def test_the_amplifier_in_the_circuit_is_the_user_s(ngspice, tmp_path, name):
    exact, offset = (
        vb.simulate(BLEND, network="opamp", hardware=board(tmp_path, PARTS[name], name, volts)) for volts in (0, 0.2)
    )
    assert exact.engine == "spice" and exact.error < 0.01 and offset.error > max(0.02, 3 * exact.error)


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTS)
def test_it_proves_the_optimum_and_its_deck_stands_alone(run_deck, tmp_path, name):
    hardware = board(tmp_path, PARTS[name], name)
    result = vb.solve(BAKERY, network="opamp", hardware=hardware)
    assert (result.status, result.engine) == ("optimal", "spice") and result.objective == pytest.approx(13.7)
    assert run_deck(vb.netlist(BAKERY, network="opamp", hardware=hardware)) == pytest.approx(13.7, rel=0.01)


@pytest.mark.parametrize(
    "text", [".model LEAKY D(IS=1e-4 N=1 mfg=Nobody)\n", ".subckt leaky a k\nD1 a k d\nR1 a k 10k\n.model d d\n.ends\n"]
)
def test_the_diode_in_the_circuit_is_the_user_s(ngspice, tmp_path, text):
    seen = vb.simulate(BAKERY, network="opamp", hardware=board(tmp_path, text, "leaky", key="diode_model"))
    assert seen.error > 5 * vb.simulate(BAKERY, network="opamp", hardware="precision").error


def test_no_command_in_a_model_is_run(run, run_deck, tmp_path):
    commands = f".control\nshell touch {tmp_path}/ran\n.endc\n*# shell touch {tmp_path}/ran\n"
    hardware = board(
        tmp_path, commands + '.include "Inner.LIB"\n' + BEHAVIOURAL.replace(".ends OPAMP", commands + ".ends")
    )
    (tmp_path / "parts" / "inner.lib").write_text(commands.upper().replace("SHELL TOUCH", "pre_shell touch") + commands)
    flags = EXAMPLES / "bakery.toml", "--network", "opamp", "--hardware", hardware
    code, out, err = run("simulate", *flags, "--json")
    assert code == 0 and json.loads(out)["error"] < 0.01 and "inner.lib, line 1: the commands here are ignored" in err
    deck = run("netlist", *flags)[1]
    assert (
        "shell" not in deck.lower()
        and ".include" not in deck.lower()
        and run_deck(deck) == pytest.approx(13.7, rel=0.01)
    )
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".subckt other 1 2 3 4 5\n.ends\n", "part.lib: unknown subcircuit 'opamp'; the file defines other"),
        ("* three\n.subckt opamp 1 2 3\n.ends\n", "part.lib, line 2: 'opamp' has 3 pins"),
        (".subckt opamp 1 2 3 4 5\nR1 1 2 1k\n", "line 1: this .subckt has no .ends"),
        (".subckt opamp 1 2 3 4 5\nX1 1 2 missing\n.ends\n", "line 2: the subcircuit 'missing' is not defined"),
        (".subckt opamp 1 2 3 4 5\nX1 1 2 3 4 5 opamp\n.ends\n", "contains itself"),
        (".subckt opamp 1 2 3 4 5\nD1 1 2 dx\n.ends\n", "line 2: the model of 'd1' is not defined"),
        (".subckt opamp 1 2 3 4 5\nA1 1 2 code\n.ends\n", "line 2: 'a1' is not an element"),
        (".subckt opamp 1 2 3 4 5\nV1 1 2 pwl file=x\n.ends\n", "the parameter 'file' of 'v1' is not"),
        (".subckt opamp 1 2 3 4 5\nE1 5 0 LAPLACE {V(1)} = {1/s}\n.ends\n", "LAPLACE"),
        (".subckt opamp 1 2 3 4 5\nE1 5 0 POLY(2) 1\n.ends\n", "line 2: the element 'e1' is incomplete"),
        (".include part.lib\n", "includes itself"),
        ("\n.include nowhere.lib\n", "line 2: the included file 'nowhere.lib' does not exist"),
        (".subckt opamp 1 2 3 4 5\nB1 5 0 V=nonsense(1)\n.ends\n", "line 2: the function 'nonsense' is not supported"),
    ],
)
def test_a_bad_model_is_named_with_its_cause(ngspice, run, tmp_path, text, cause):
    code, _, err = run("simulate", EXAMPLES / "bakery.toml", "--network", "opamp", "--hardware", board(tmp_path, text))
    assert code == 2 and cause in err


def test_a_model_that_cannot_be_used_is_refused_by_name(run, tmp_path):
    flags = "solve", EXAMPLES / "bakery.toml", "--hardware", board(tmp_path)
    assert "only ngspice can simulate the model opamp" in run(*flags, "--network", "opamp", "--engine", "ode")[2]
    assert "amplifier_model acts only in the circuit of op-amps" in run(*flags)[2]
    assert (
        "this is the input file" in run(*flags, "--network", "opamp", "--solution", tmp_path / "parts" / "part.lib")[2]
    )
    (tmp_path / "parts" / "part.lib").unlink()
    assert "board.toml, line 2: amplifier_model: there is no file" in run(*flags, "--network", "opamp")[2]


def code_of(hardware):
    """A digest of what the code of a study takes from this hardware."""
    return hashlib.sha256(repr(identifying_parameters(hardware_of(hardware), ())).encode()).hexdigest()[:12]


@pytest.mark.parametrize(
    ("text", "name", "key", "released"),
    [
        (CLASSIC, "OLDAMP", "amplifier_model", "1c2fb754d8ec"),
        (BEHAVIOURAL, "opamp", "amplifier_model", "c238684c85c5"),
        (".param n=2\n.model D1 D(IS=1e-9 N={n} mfg=Nobody)", "d1", "diode_model", "56e74242380a"),
    ],
)
def test_a_study_of_a_part_keeps_the_code_that_it_was_released_with(tmp_path, text, name, key, released):
    assert code_of(board(tmp_path, text, name, key=key)) == released


@pytest.mark.parametrize(
    "change",
    ["Voff=0 Von=100m|VT=0 VH=K", "T_ABS=-273.15|T_ABS=K TC1=1m", "R_NOISELESS 10|R_NOISELESS 10 m=K", "1nF|Kn"],
)
def test_that_code_changes_with_anything_that_changes_the_part(tmp_path, change):
    old, new = change.split("|")
    assert len({code_of(board(tmp_path, BEHAVIOURAL.replace(old, new.replace("K", k)))) for k in "12"}) == 2


@pytest.mark.filterwarnings("ignore")
@given(st.sampled_from(list(PARTS)), st.data())
def test_a_damaged_library_gives_plain_definitions_or_an_error(tmp_path_factory, name, data):
    text = PARTS[name]
    for _ in range(3):
        at = data.draw(st.integers(0, len(text)))
        piece = data.draw(
            st.sampled_from(["", "\n", "\n+", "{", "(", "=", " ", "\n.control\n", "\n*#", "\n.lib ", "\n.model "])
        )
        text = text[:at] + piece + text[at + data.draw(st.integers(0, 20)) :]
    (path := tmp_path_factory.getbasetemp() / "damaged.lib").write_text(text, "utf-8")
    with contextlib.suppress(vb.InputError):
        for line in "\n".join(read_part(path, name, "amplifier_model").definitions).splitlines():
            assert line[0].isalpha() or line.split()[0] in (".subckt", ".ends", ".model")
