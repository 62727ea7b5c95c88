"""A translated model does what the original does in ngspice's PSpice and LTspice modes, or what a formula says."""

import numpy as np
import pytest

from tests.spice_bench import CELSIUS, RAMP, SWEEP, library, native, translated

pytestmark = pytest.mark.usefixtures("ngspice")
WARMING = CELSIUS - 27
BIPOLAR = "R1 a base 10k\nQ1 out base {} QM {}\n"

PSPICE = {
    "poly": "E1 out 0 POLY(2) (a,0) (b,a) 0.1 1 -2 .3 .4 -.5 0.01",
    "poly of currents": "V1 a c 0\nR1 c 0 1k\nV2 b d 0\nR2 d 0 2k\nF1 0 out POLY(2) V1 V2 1u 2 -3 0 1k",
    "linear sources": "V1 a c\nR1 c 0 1K\nH1 d 0 V1 500\nG1 0 out (d,b) 1.5MA\nF1 out 0 V1 .25",
    "value": "E1 out 0 VALUE = {IF(V(a) > 0.5 & V(a,b) < 2 | V(a) < -2, LIMIT(V(a)*2, 3, -5), PWRS(V(a), 0.5))}",
    "not": "E1 out 0 VALUE={IF(~(V(a) > 0), 1, 2) + STP(V(a,b))}",
    "functions": "E1 out 0 VALUE={ATAN(V(a)) + LOG(4+V(a)) - LOG10(4-V(a)) + PWR(V(a),2)/SQRT(2) - 2*-V(a)**2}",
    "temperature": "E1 out 0 VALUE={V(a) + 1m*(TEMP-27) + VT}",
    "table function": "E1 out 0 VALUE={TABLE(V(a), -3,-2, 0,0.5, 4,1)}",
    "current of a value source": "E1 c 0 VALUE={2*V(a)}\nR1 c 0 500\nH1 d 0 E1 100\nE2 out 0 VALUE={V(d)+I(E1)*30}",
    "current of a current source": "G1 0 c VALUE={1m*V(a)}\nR1 c 0 1k\nE2 out 0 VALUE={I(G1)*500}",
    "smooth switch": "S1 vp out a b SM\n.MODEL SM VSWITCH(RON=100 ROFF=1MEG VON=1 VOFF=-1)",
    "switch with a threshold": "S1 vp out a 0 SM\n.MODEL SM VSWITCH(RON=100 ROFF=1MEG VT=1 VH=0.5)",
    "current switch": "V1 a c 0\nR1 c 0 1k\nW1 vp out V1 WM\n.MODEL WM ISWITCH(RON=100 ROFF=1MEG IT=1m IH=.2m)",
    "tc": "R1 a c 1k TC=2m,-10u\nR2 c out 1k TC=-3m",
    "tc of a model": "R1 a c RM 1k\nR2 c out RE 1k\n.MODEL RM RES(TC1=2m TC2=1u T_MEASURED=10)\n.MODEL RE RES TCE=2",
    "diode": "R1 a out 1k\nD1 out b DM 3\n.MODEL DM D(IS=1n, N=1.5, RS=20, BV=2 DEV=5% IBV=1m)",
    "ako": "R1 a out 1k\nD1 out 0 D2\n.MODEL D1 D(IS=1n N=1.5 RS=20)\n.MODEL D2 AKO:D1 D(RS=200)",
    "bipolar": BIPOLAR.format("vn [vn]", 2.5) + ".MODEL QM NPN(BF=3 VAF=30 IS=1f ISE=1p NK=.6 IKF=10m)",
    "lpnp": BIPOLAR.format("vp 0", "") + ".MODEL QM LPNP(BF=3 ISS=1p)",
    "jfet": "J1 vp a out JM\n.MODEL JM NJF(BETA=1m VTO=-2 LAMBDA=.01 BETATCE=-.5 VTOTC=-2m)",
    "mosfet": "M1 vp a out vn MM W=40u\n.MODEL MM NMOS(LEVEL=2,KP=100u,VTO=.5,GAMMA=.2,L=2u)",
    "nested": ".PARAM K=3\nX1 a out INNER PARAMS: G={K/2}, OFFS=.1\n"
    ".ends\n.SUBCKT INNER in+ o- PARAMS: G=1 OFFS=0 H=2\n"
    ".PARAM GH={G*H}\n.FUNC SOFT(x,y) {y*TANH(x/y)}\nE1 o- 0 VALUE={SOFT(GH*V(in+),4)+OFFS}",
}
LTSPICE = {
    "ideal diode": "D1 a out DI\n.model DI D(Ron=100 Roff=10k Vfwd=.7 Vrev=1.5 Rrev=300)",
    "limited diode": "D1 a out DI\n.model DI D(Ron=100 Roff=1Meg Vfwd=.3 Vrev=1 Ilimit=1m Revilimit=.5m epsilon=.4 "
    "revepsilon=.2 noiseless)",
    "noiseless": "R1 a c 1k noiseless\nB1 out 0 V=limit(V(c)**3, -9, 4) + if(V(a)>1, 1, 0)",
    "soft limits": "B1 out 0 V=dnlim(uplim(V(a), 2, .5), -1, .3)",
    "vdmos": "M1 vn a out out MP\n.model MP VDMOS(pchan Vto=-1 Kp=1m Rd=5 mfg=Nobody Vds=-20 Ron=1 Qg=2n)",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [*PSPICE, *LTSPICE])
def test_a_form_acts_as_in_ngspice_s_own_mode(tmp_path, form):
    path = library(tmp_path, (PSPICE | LTSPICE)[form])
    expected = native(path, "psa" if form in PSPICE else "ltpsa")[1]
    assert np.ptp(expected) > 0.05
    assert translated(path)[1] == pytest.approx(expected, rel=1e-4, abs=1e-5)


def divided(a, ohms):
    return a * 1e3 / (1e3 + ohms)


def smooth(share, closed, opened):
    share = share.clip(0, 1)
    return opened * (closed / opened) ** (3 * share**2 - 2 * share**3)


# Each has the output for the input a. ngspice has no reference for these, or a wrong one.
CLOSED_FORMS = {
    "R1 a c 1k9\nR2 c d 4R7\nR3 d out {0k5*2}": lambda a: divided(a, 2904.7),
    "G1 0 out a 0 1.5µ\nG2 0 out a 0 2u2\nG3 0 out a 0 1mil": lambda a: a * (1.5e-3 + 2.2e-3 + 25.4e-3),
    "R1 a out RM 1k\n.MODEL RM RES(R=2 TC1=1m T_ABS=-273.15)": lambda a: divided(a, 2e3 * (1 - 0.30015)),
    "R1 a out RM 1k\n.MODEL RM RES(TC1=1m T_REL_GLOBAL=10)": lambda a: divided(a, 1e3 + WARMING + 10),
    "R1 a out 1k TC 10m": lambda a: divided(a, 1e3 + 10 * WARMING),
    "E1(out 0) TABLE {{2}*V(a)}=(0,0)(1,1)": lambda a: (2 * a).clip(0, 1),
    'C1 a out 1u V=50 Irms=1 Rpar=1k mfg="No Body" type="X7R"': lambda a: a / 2,
    "R1 a out RM L=30u W=2u\n.MODEL RM R(RSH=50)": lambda a: divided(a, 750),
    "R1 a out {10*TEMP} m=2": lambda a: divided(a, 5 * CELSIUS),
    "R1 a out R=1k*(1 + V(a)**2)": lambda a: divided(a, 1e3 * (1 + a**2)),
    "E1 out 0 a 0 2 TC=10m,0\nD1 0 vp DM TC=0,0\n.model DM D": lambda a: 2 * a * (1 + 0.01 * WARMING),
    "V1 out a {TEMP/100} Rser=1k": lambda a: (a + CELSIUS / 100) / 2,
    "L1 a c 1u Rser=500 Rpar=500\nC1 c out 1n Rser=1 Rpar=3k": lambda a: divided(a, 3250),
    "G1 0 out TABLE {V(a,b)} = ((-1,-1m)(0,0)(2,1m)))": lambda a: np.interp(a - 0.3, [-1, 0, 2], [-1, 0, 1]),
    "E1 out 0 TABLE(V(a), -1, 2, 1, {TEMP})": lambda a: np.interp(a, [-1, 1], [2, CELSIUS]),
    "E1 out 0 a 0 table=(-1 -2, 1 3)": lambda a: np.interp(a, [-1, 1], [-2, 3]),
    "B1 out 0 V=table(V(a),0,1,2,0)+arctan(V(a))": lambda a: np.interp(a, [0, 2], [1, 0]) + np.arctan(a),
    "B1 out 0 V=pwl(V(a),0,1,2,0)": lambda a: 1 - a / 2,
    "E1 out 0 VALUE={(V(a)>-1)^(V(a)>1)}": lambda a: 1.0 * (abs(a) < 1),
    "B1 out 0 V=if(V(a),2,3)+int(V(a))": lambda a: np.where(a > 0.5, 2, 3) + np.trunc(a),
    "B1 out 0 V=pwr(V(a),3)-pow(V(a),3)": lambda a: abs(a) ** 3 - a**3,
    "B1 out 0 V=V(a)>1 ? 8/2/2-1-1 : -2**2": lambda a: np.where(a > 1, 0, -4),
    "R1 a 0 2k\nD1 b 0 DI\n.model DI D(Ron=100)\nB1 out 0 V=1k*(I(R1)+I(D1))": lambda a: a / 2 + 3,
    "S1 vp out a 0 SM\n.model SM SW(Ron=10 Roff=1Meg Vt=1 Vh=-1)": lambda a: divided(5, smooth(a / 2, 10, 1e6)),
    "V1 a c\nR1 c 0 1k\nW1 vp out V1 WM\n.MODEL WM ISWITCH": lambda a: divided(5, smooth(a, 1, 1e6)),
    "R1 a 0 1\nM1 vp vn out vn MM\n.MODEL MM NMOS(VTO=1 RDS=4k RG=10 N=1)": lambda a: 1 + 0 * a,
    "X§U1 a out LEAK m=4\n.ends\n.subckt LEAK GND x\nR1 GND x 4k": lambda a: a / 2,
    "E1 GND 0 a 0 2\nE2 out 0 GND 0 1": lambda a: 2 * a,
    "R1 a out 1k\nR2 out gnd 1k": lambda a: a / 3,
    "R1 a $N_1 1k\nR2 $N_1 value 1k\nR+ value temper 1k\nR- temper a-b 1k\nRp a-b a_b 1k\nE1 out 0 VALUE={V(a_b,0)}": (
        lambda a: a
    ),
    ".param g=2 zero=0\nX1 a out G g={g+1}\n.ends\n.subckt G i o\n.param g=1\nE1 o 0 i 0 {if(zero,1/zero,g)}": (
        lambda a: 3 * a
    ),
}
# The same while a rises by one volt a microsecond, so that t is a in microseconds.
IN_TIME = {
    "C1 a out 1n Rser=1k": lambda t: 1 - np.exp(-t / 2),
    "C1 a out CM 1n TC=10m\n.MODEL CM CAP(C=2)": lambda t: 2.66 * (1 - np.exp(-t / 2.66)),
    "L1 a out 1m TC=0,0": lambda t: t - 1 + np.exp(-t),
    "C1 a 0 CM 1n\n.MODEL CM CAP(VC1=.1)\nH1 out 0 C1 1k": lambda t: 1 + 0.1 * t,
    "C1 a 0 Q=1n*x*x\nH1 out 0 C1 1k": lambda t: 2 * t,
    "E1 out 0 VALUE={1u*DDT(V(a)*V(a)) + 1MEG*SDT(V(a))}": lambda t: 2 * t + t**2 / 2,
    "V1 out 0 PWL(0 0 2u 1 +3u 4)": lambda t: np.interp(t, [0, 2, 5], [0, 1, 4]),
    "V1 out 0 SINE(1 2 100k)": lambda t: 1 + 2 * np.sin(0.2 * np.pi * t),
    "R1 a c 1u\nL1 c 0 1\nL2 d 0 4\nK1 L1 L2 0.5\nR2 d 0 1T\nE1 out 0 d 0 1": lambda t: t,
    "T1 a 0 out 0 Z0=1k TD=2u": lambda t: np.maximum(t - 2, 0),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("body", [*CLOSED_FORMS, *IN_TIME])
def test_a_form_follows_its_formula(tmp_path, body):
    a, out = translated(library(tmp_path, body), RAMP if body in IN_TIME else SWEEP)
    if body in IN_TIME:
        assert out[a > 0.1] == pytest.approx(IN_TIME[body](a[a > 0.1]), abs=5e-3)
    else:
        assert out == pytest.approx(CLOSED_FORMS[body](a), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "plain_element", "plain_model"),
    [
        ("BV=1 TBV1=10m IS={1p*TEMP}", "", f"BV={1 + 0.01 * WARMING} IS={CELSIUS}p"),
        ("IS=1p T_ABS=100 T_MEASURED=20", "temp=100", "IS=1p tnom=20"),
        ("IS 1p, T_REL_GLOBAL 10", "dtemp=10", "IS=1p"),
    ],
)
def test_a_model_s_temperatures_act_as_ngspice_s_own_do(tmp_path, model, plain_element, plain_model):
    diode = "R1 a out 1k\nD1 0 out DZ {}\n.model DZ D({})"
    found = translated(library(tmp_path, diode.format("", model)))[1]
    assert found == pytest.approx(native(library(tmp_path, diode.format(plain_element, plain_model)), "psa")[1], 1e-4)


def test_a_ground_that_may_be_a_node_is_named(tmp_path):
    with pytest.warns(match="line 4: GND is no pin here"):
        a, out = translated(library(tmp_path, "R1 a out 1k\nR2 out GND 1k\nR3 GND 0 1k"))
    assert out == pytest.approx(a / 3)


def test_where_simulators_differ_the_choice_is_named(tmp_path):
    with pytest.warns(match=r"line 3: x\*\*3 is never negative, as in PSpice"):
        a, out = translated(library(tmp_path, "E1 out 0 VALUE={V(a)**3}"))
    assert out == pytest.approx(abs(a) ** 3)
