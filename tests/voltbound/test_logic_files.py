"""Sets, indicators, lazy rows and cones, as MPS, LP and TOML files write them."""

import pytest

import voltbound as vb

LP = "Maximize\n 3 a + b + 4 c + 5 u\nSubject To\n a + b + c <= 10\n{}"
LP += "Bounds\n a <= 4\n b <= 4\n c <= 4\nBinary\n u\n{}End\n"
MPS = """NAME
OBJSENSE MAX
ROWS
 N obj
 L all
{}COLUMNS
 a obj 3 all 1
 b obj 1 all 1
 c obj 4 all 1
{} u obj 5
RHS
 rhs all 10
BOUNDS
 UP bnd a 4
 UP bnd b 4
 UP bnd c 4
 BV bnd u
{}ENDATA
"""
TOML = 'maximize = "3*a + b + 4*c + 5*u"\n[variables]\n' + "".join(
    f"{name} = {{ min = 0, max = 4 }}\n" for name in "abc"
)
TOML += 'u = { in = [0, 1] }\n[constraints]\nall = "a + b + c <= 10"\n'
FREE, ONE, TWO, SWITCHED, HELD = 35, 21, 25, 30, 21


@pytest.mark.parametrize(
    ("name", "text", "best"),
    [
        ("m.lp", LP.format("", "SOS\n s: S1:: a:1 b:2 c:3\n"), ONE),
        ("m.lp", LP.format("", "SOS\nS2::\n c: 3\n a: 1\n b: 2\n"), TWO),
        ("m.lp", LP.format("", "SOS\n sos1: S2 :: a : 1  c : 2.5e0 b : +3\n"), 33),
        ("m.lp", LP.format("", "SOS\ns1:S1::a:1 b:2\ns2: s1:: b:-1 c:1 a:0\n"), ONE),
        ("m.lp", LP.format(" on: u = 1 -> c <= 0\n", ""), SWITCHED),
        ("m.lp", LP.format(" u = 0 -> c <= 0\n", ""), FREE),
        ("m.lp", LP.format("Lazy Constraints\n late: c <= 0\nUser Cuts\n a <= 4\n", ""), HELD),
        ("m.mps", MPS.format("", "", "SOS\n S1 s\n    a 1\n    b 2\n    c 3\n"), ONE),
        ("m.mps", MPS.format("", "", "SOS\n S2 SOS all 1\n    all c 3\n    all a 1\n    all b 2\n"), TWO),
        ("m.mps", MPS.format("", "", "SETS\n S2 s\n    a\n    b\n    c:7\n"), TWO),
        ("m.mps", MPS.format(" L on\n", " c on 1\n", "INDICATORS\n IF on u 1\n"), SWITCHED),
        ("m.mps", MPS.format("LAZYCONS\n L late\nUSERCUTS\n L cut\n", " c late 1\n", ""), HELD),
        ("m.mps", MPS.format("", "", "CSECTION k 0.0 QUAD\n    u\n    a\n    c\n"), 14),
        ("m.mps", MPS.format("", "", "CSECTION k 0.0 RQUAD\n    u\n    b\n    a\n    c\n"), 9 + 5 * 8**0.5),
        ("m.toml", TOML + 's = "sos2(a, b, c)"', TWO),
        ("m.toml", TOML + 'on = "u == 1 -> c <= 0"', SWITCHED),
        ("m.toml", TOML + '[lazy]\nlate = "c <= 0"\n[cuts]\ncut = "a <= 4"', HELD),
    ],
)
def test_each_way_of_writing_it_is_read_as_meant(read_text, name, text, best):
    assert vb.solve(read_text(name, text), engine="ode").objective == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "text", "line", "cause"),
    [
        ("m.lp", LP.format("", "SOS\n a:1\n"), 12, "expected S1:: or S2::"),
        ("m.lp", LP.format("", "SOS\n S1:: a:1\n b\n"), 13, "expected a member"),
        ("m.lp", LP.format("", "SOS\n S1:: a:1\n b:1x\n"), 13, "1x"),
        ("m.lp", LP.format("", "SOS\n S2:: a:1 b:1\n"), 12, "same weight"),
        ("m.lp", LP.format(" a = 1 -> c <= 0\n", ""), 5, "must be a binary"),
        ("m.lp", LP.format(" u >= 1 -> c <= 0\n", ""), 5, "an indicator is a binary variable"),
        ("m.lp", LP.format(" u = 1 <-> c <= 0\n", ""), 5, "an indicator is a binary variable"),
        ("m.mps", MPS.format("", "", "SOS\n S1 s\n    aa 1\n"), 20, "column 'aa'"),
        ("m.mps", MPS.format("", "", "SOS\n    a 1\n"), 19, "expected S1 or S2"),
        ("m.mps", MPS.format("", "", "INDICATORS\n IF all u 2\n"), 19, "0 or 1"),
        ("m.mps", MPS.format("", "", "CSECTION k 0.0 PEXP\n"), 18, "QUAD or RQUAD"),
        ("m.toml", TOML + 's = "sos1(a, d)"', 9, "variable 'd'"),
        ("m.toml", TOML + '[lazy]\nall = "c <= 0"', 10, "two constraints are named 'all'"),
    ],
)
def test_a_fault_is_reported_with_its_line(read_text, name, text, line, cause):
    with pytest.raises(vb.InputError, match=cause) as error:
        read_text(name, text)
    assert error.value.line == line
