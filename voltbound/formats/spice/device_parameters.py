"""The parameters that ngspice computes with, for the types of device that makers' models use.

ngspice skips any other with at most a warning, so the reader must know them. It has no list for the large models, such
as BSIM. For those, ngspice's warning is turned into an error when the part is first tried.
"""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NOISE = _names("kf af")
_MOSFET = _NOISE | _names(
    "vto vt0 kp gamma phi rd rs cbd cbs is pb cgso cgdo cgbo rsh cj mj cjsw mjsw js tox ld u0 uo fc nsub tpg nss"
)
_DIODE = _NOISE | _names(
    """is js jsw tref rs trs trs1 trs2 n ns tt ttt1 ttt2 cjo cj0 cj vj pb m mj tm1 tm2 cjp cjsw php mjsw ikf ik ikr nbv
    area pj tlev tlevc eg xti cta ctc ctp tpb tvj tphp jtun jtunsw ntun xtitun keg fc fcs bv ibv ib tcv isr nr
    fv_max bv_max id_max te_max pd_max rth0 cth0 lm lp wm wp xom xoi xm xp"""
)
_BIPOLAR = _NOISE | _names(
    """subs tref is ibe ibc bf nf vaf va ikf ik ise c2 ne br nr var vb ikr isc c4 nc rb irb rbm re rc cje vje pe mje me
    tf xtf vtf itf ptf cjc vjc pc mjc mc xcjc tr cjs csub ccs vjs ps mjs ms xtb eg xti fc iss ns rco vo gamma qco
    tlev tlevc tbf1 tbf2 tbr1 tbr2 tikf1 tikf2 tikr1 tikr2 tirb1 tirb2 tnc1 tnc2 tne1 tne2 tnf1 tnf2 tnr1 tnr2
    trb trb1 trb2 trc trc1 trc2 tre tre1 tre2 trm1 trm2 tvaf1 tvaf2 tvar1 tvar2 ctc cte cts tvjc tvje tvjs titf1 titf2
    ttf1 ttf2 ttr1 ttr2 tmje1 tmje2 tmjc1 tmjc2 tmjs1 tmjs2 tns1 tns2 nkf nk tis1 tis2 tise1 tise2 tisc1 tisc2
    tiss1 tiss2 quasimod vg cn d vbe_max vbc_max vce_max pd_max ic_max ib_max te_max rth0"""
)
_JFET = _NOISE | _names("vto vt0 beta lambda rd rs cgs cgd pb is fc b tcv vtotc bex betatce xti eg nlev gdsnoi")
_VDMOS = _NOISE | _names(
    """vto vth0 kp phi lambda theta rd rs rg rq vq mtriode tcvth vtotc mu bex texp0 texp1 trd1 trd2 trg1 trg2 trs1 trs2
    trb1 trb2 subshift ksubthres tksubthres1 tksubthres2 bv ibv nbv rds rb n tt eg xti is vj cjo m fc cgdmin cgdmax a
    cgs rthjc rthca cthj vgs_max vgd_max vds_max vgsr_max vgdr_max pd_max id_max idr_max te_max rth_ext derating"""
)

TYPES = {"d": ("d",), "q": ("npn", "pnp", "lpnp"), "j": ("njf", "pjf"), "m": ("nmos", "pmos", "vdmos")}
# By family and level. A family is an element's letter, except that VDMOS is one of its own.
KNOWN = {
    ("d", 1): _DIODE,
    ("d", 3): _DIODE,
    ("q", 1): _BIPOLAR,
    ("j", 1): _JFET,
    ("m", 1): _MOSFET | {"lambda"},
    ("m", 2): _MOSFET | _names("lambda delta uexp ucrit vmax xj neff nfs"),
    ("m", 3): _MOSFET | _names("xl wd xw delvto delvt0 vmax xj nfs eta delta theta kappa"),
    ("vdmos", 1): _VDMOS,
}
# PSpice's parameters that ngspice lacks, with the values at which they change nothing.
NEUTRAL: dict[str, dict[str, float]] = {
    "d": {"ibvl": 0},
    "q": {"xcjc2": 1, "xcjs": 1},
    "j": {"n": 1, "isr": 0, "alpha": 0, "m": 0.5},
    "m": {"n": 1, "tt": 0, "wd": 0, "jssw": 0, "xqc": 1},
}
# Those that change nothing at any value: ratings, noise, the shape of a term that must be absent, and the parameters of
# one level of MOSFET in a model of another, which every SPICE skips.
IDLE = {
    "d": _names("nbvl"),
    "j": _names("nr vk"),
    "m": _names("nlev gdsnoi lambda delta uexp ucrit utra vmax xj neff nfs eta theta kappa"),
    "vdmos": _names("vds ron qg nchan"),
}

ON_ELEMENTS = {
    "d": _names("area m pj w l lm lp wm wp"),
    "q": _names("area areab areac m"),
    "j": _names("area m"),
    "m": _names("l w ad as pd ps nrd nrs m nf sa sb sd mulu0 delvto"),
    "vdmos": _names("m"),
}
