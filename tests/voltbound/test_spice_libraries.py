"""What the reader of SPICE does not understand it refuses by name, but only where the part in use needs it."""

import pytest

import voltbound as vb
from tests.spice_bench import library
from voltbound.formats.spice.parts import read_part

GOOD = "E1 out 0 a b {gain}\nD1 out vp dx"
SHARED = ".param gain=1e5\n.model dx d(is=1f)\n"
CIPHER = "$CDNENCSTART\neee8c5c7a2bc4b01f045f303678664e7\n+ .ends\n$CDNENCFINISH"


def read(path):
    return read_part(path, "part", "amplifier_model").definitions


@pytest.mark.parametrize(
    ("body", "line", "cause"),
    [
        ("R1 a b 1k Lshunt=2", 3, "the parameter 'lshunt' of 'r1' is not supported"),
        ("R1 a b 1,5k", 3, "'5k' is not understood in 'r1'"),
        ("R1 a b 1.5k9", 3, "'1.5k9' is not a number"),
        ("R1 a b 1k TC=1m,0,1n", 3, "TC takes one or two"),
        ("R1 a b {1/(2-2)}", 3, "divided by zero"),
        ("R1 a b {1e200*1e200}", 3, "too large"),
        ("R1 a b {2*(1+1}", 3, "is not understood at '}'"),
        ("R1 a b {1", 3, "a { here has no }"),
        ("R1 a b 1\nR1 a b 2", 4, "'r1' is defined twice"),
        ("R1 a b {x}\n.param x={y} y={x}", 4, "defined by itself"),
        ("R1 a b {f(1)}\n.func f(x) {f(x)}", 4, "defined by itself"),
        ("R1 a b {gian}", 3, "'gian' is not a number, and no parameter"),
        ("I1 a b 1m load", 3, "'load' is not understood"),
        ("V1 a b PULSE(0 1 0 1n 1n 1u 2u 5)", 3, "'5' is not understood"),
        ("E1 out 0 a b 1,5", 3, "'5' is not understood"),
        ("E1 out 0 a b Laplace=1/(1+s)", 3, "LAPLACE"),
        ("E1 out 0 TABLE {V(a)} (1,0) (0,1)", 3, "must rise, and 0 follows 1"),
        ("B1 out 0 V=V(nowhere)", 3, "no element joins the node 'nowhere'"),
        ("B1 out 0 V=I(Vnone)", 3, "the element 'vnone' is not defined"),
        ("B1 out 0 V=delay(V(a),1u)", 3, "the function 'delay' is not supported"),
        ("B1 out 0 V=limit(V(a),1)", 3, "limit takes 3, not 2 arguments"),
        ("B1 out 0 V=V(a)>1^V(b)>1", 3, "is not understood at '>1'"),
        ("A1 a b 0 0 0 0 out 0 OTA g=1m", 3, "OTA"),
        ("D1 a b m\n.model m D(Is=1n Iz=3)", 4, "the parameter 'iz' of the model 'm'"),
        ("D1 a b m\n.model m D(Is=1,5n)", 4, "use a decimal point"),
        ("D1 a b m\n.model m D(Ron=1 Cjo=1p)", 4, "'cjo' of the model 'm' is not supported in an ideal diode"),
        ("D1 a b m\n.model m D(Is={V(a)})", 4, "may not depend on a voltage"),
        ("D1 a b m\n.model m NPN", 3, "'d1' needs a model of the type D"),
        ("D1 a b m\n.model m AKO:other D", 4, "'other', which AKO names, is not defined"),
        ("D1 a b m\n.model m AKO:n D\n.model n AKO:m D", None, "defined by itself"),
        ("J1 a b out m\n.model m NJF(N=1 Alpha=1u Vk=200)", 4, "'alpha'"),
        ("S1 a b vp 0 m\n.model m VSWITCH(Von=1 Vt=2)", 4, "'vt' of the model 'm' is not supported beside VON"),
        ("S1 a b vp 0 m\n.model m VSWITCH(Vt=2 Td=1n)", 4, "'td'"),
        ("S1 a b vp 0 m\n.model m SW(Vh=-1 level=2)", 4, "'level'"),
        ("C1 a b m 1n\n.model m CAP(Q=3)", 4, "'q'"),
        ("M1 a b vn vn m\n.model m NMOS\n.options scalm=1u", 3, "SCALM"),
        ("R1 a vdd 1\n.global vdd", 3, "the global node 'vdd'"),
        (".if (1)\nR1 a b 1\n.endif", 3, ".if is not supported"),
        (".connect a b", 3, ".connect is not supported"),
        (CIPHER, 3, "encrypted"),
        ("X1 a b p\n.ends\n.subckt p 1 2 OPTIONAL: 3=$G_DPWR", 5, "OPTIONAL:"),
        (f"X1 a b hidden\n.ends\n{CIPHER}\n.subckt other 1", 5, "encrypted"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_form_that_is_not_understood_is_refused_with_its_line(tmp_path, body, line, cause):
    with pytest.raises(vb.InputError) as caught:
        read(path := library(tmp_path, body))
    assert cause in caught.value.cause and caught.value.path == str(path) and line in (None, caught.value.line)


@pytest.mark.parametrize(
    "data",
    [
        b"* LTspice Encrypted File\n*\n* Begin:\n 05 AC A3 C2 CF 40\n",
        b"\r\n<Binary File>\r\n\r\n\x1a\x12\xd4\x00\x9c\xff",
        b"**$ENCRYPTED_LIB\n**$INTERFACE\n.subckt part 1 2 3 4 5\n$CDNENCSTART_ADV2\n9a0b\n$CDNENCFINISH_ADV2\n",
    ],
)
def test_an_encrypted_file_is_called_so(tmp_path, data):
    (path := tmp_path / "part.lib").write_bytes(data)
    with pytest.raises(vb.InputError, match=r"part\.lib, line \d: the model is encrypted"):
        read(path)


FAULTS = [
    ".subckt other 1 2\nA1 1 2 OTA\nR1 1 {\n.ends",
    ".subckt other 1 2\nR1 1 2 1k",
    ".subckt other 1 2\n.include nowhere.lib\n.ends",
    f".subckt other 1 2\n{CIPHER}\n.ends",
    ".subckt\n.ends\n.ends\n.model\n.model half",
    ".model core CORE(file=x Ω)\n.param bad={1/0} worse={nonsense(\n.func f(x) {x+}\n.param é=`rm`",
    "V1 1 0 5\nthis is a title\n.tran 1u 1m\n.end",
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_elsewhere_in_the_library_does_not_touch_the_part(tmp_path, fault):
    expected = read(path := library(tmp_path, GOOD, SHARED))
    part = path.read_text()
    for text in (f"{fault}\n{part}", f"{part}\n{fault}\n"):
        path.write_text(text, "utf-8")
        assert read(path) == expected


@pytest.mark.parametrize(
    ("rest", "warning"),
    [
        (SHARED + ".lib C:\\gone\\standard.dio", "line 8: this is left out, .* does not exist"),
        (SHARED + CIPHER, "line 8: this is left out, .* encrypted"),
        (SHARED + ".model dx d(is=2f)", "line 7: 'dx' is also defined in .* line 8"),
        (SHARED + ".subckt part 1\n.ends", "line 2: 'part' is also defined in .* line 8"),
        (".param gain=2\n" + SHARED, "line 7: 'gain' is also defined in .* line 6"),
        (SHARED + ".options gmin=1e-9", "line 8: .options is ignored"),
        (".param gain=1e5\n.subckt open 1\n.model dx d(is=1f)", "line 8: 'dx' is used, though"),
    ],
)
def test_what_may_have_been_meant_for_the_part_is_named(tmp_path, rest, warning):
    expected = read(library(tmp_path, GOOD, SHARED))
    with pytest.warns(vb.ModelWarning, match=warning):
        assert read(library(tmp_path, GOOD, rest)) == expected


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16-le"])
def test_ltspice_s_signs_are_read_in_each_of_its_encodings(tmp_path, encoding):
    path = library(tmp_path, "X§U1 a b C\n.ends\n.subckt C 1 2\nC1 1 2 15µF")
    expected = read(path)
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    assert read(path) == expected and " 1.5e-05" in expected[0]


def test_only_the_section_that_is_named_is_read(tmp_path):
    (tmp_path / "kit.lib").write_text(f".lib slow\n.param gain=1\n.endl\n.lib typical\n{SHARED}.endl\n")
    assert read(library(tmp_path, GOOD, ".lib kit.lib typical")) == read(library(tmp_path, GOOD, SHARED))
    with pytest.raises(vb.InputError, match=r"line 6: 'kit\.lib' has no section 'fast'"):
        read(library(tmp_path, GOOD, ".lib kit.lib fast"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "level", "last", "cause"),
    [
        ("X1 a s0", ".subckt s{0} a\nX1 a s{1}\nX2 a s{1}\n.ends", ".subckt s40 a\n.ends", "more than 100,000"),
        ("B1 a 0 V=f0(V(b))", ".func f{0}(x) {{f{1}(x*x)}}", ".func f40(x) {x}", "too long"),
        ("R1 a 0 {f0(1)}", ".func f{0}(x) {{f{1}(x)+f{1}(x)}}", ".func f40(x) {x}", "take too long"),
    ],
)
def test_a_short_file_cannot_ask_for_endless_work(tmp_path, body, level, last, cause):
    with pytest.raises(vb.InputError, match=cause):
        read(library(tmp_path, body, "\n".join([*(level.format(k, k + 1) for k in range(40)), last])))
