"""Certificates: what they prove agrees with HiGHS, they state the model exactly, and nothing false passes."""

import gzip
import json
import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import EXAMPLES, as_problem, by_highs, mixed_integer, planted

seeds = st.integers(0, 10**6)
# Minimise x + y in whole numbers with 2x + 2y >= 3 and x - y <= 1/2. Written by hand, with every kind of step.
PROOF = """% a comment
VER 1.1
VAR 2
x y
INT 2
0 1
OBJ min
2 0 1 1 1
CON 2 0
need G 3 2 0 2 1 2
lead L 0.5 2 0 1 1 -1
RTP range 2 2
SOL 1
both 2 0 1 1 1
DER 7
few L 1 OBJ { asm } -1
many G 2 OBJ { asm } -1
none G 1/2 0 { lin 2 0 1/2 2 -1 } -1
either G 2 OBJ { uns 4 2 3 3 } 8
better L 1 OBJ { sol } -1
level L 0 2 0 1 1 -1 { rnd 1 1 1 } -1
last G 2 OBJ { lin 1 5 1 } -1
"""


def certified(problem, path, **options):
    result = vb.solve(problem, certificate=path, **{"engine": "ode"} | options)
    assert result.certificate["file"] == str(path), result.certificate
    assert (outcome := vb.verify(path, problem)), outcome
    return result.certificate


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("certificates") / "proof.vipr"


@settings(max_examples=20)
@given(seed=seeds)
def test_a_linear_program_with_open_sides_gets_its_planted_optimum(path, seed):
    program, x, _ = planted(seed)
    # A planted dual is degenerate, so in decimals it may just miss being feasible.
    program.lower[program.rows :][np.isinf(program.lower[program.rows :])] = -50
    program.cost[:] += 1e-3 * np.isinf(program.upper[program.rows :])
    arguments = {"c": program.cost, "A": program.matrix, "integer": 0 * x}
    arguments |= dict(zip(("row_lower", "lower"), np.split(program.lower, [program.rows]), strict=True))
    arguments |= dict(zip(("row_upper", "upper"), np.split(program.upper, [program.rows]), strict=True))
    with warnings.catch_warnings(action="ignore"):
        assert certified(as_problem(program), path)["bound"] == pytest.approx(by_highs(arguments)[1], abs=1e-5)


@settings(max_examples=25)
@given(seed=seeds, maximize=st.booleans(), cuts=st.booleans())
def test_a_mixed_integer_program_is_certified_as_highs_solves_it(path, seed, maximize, cuts):
    arguments, sign = mixed_integer(seed), -1 if maximize else 1
    arguments |= {key: np.round(arguments[key], 9) for key in ("row_lower", "row_upper")}  # their sums are not exact
    status, best = by_highs(arguments)
    problem = vb.Problem.from_arrays(**arguments | {"c": sign * arguments["c"]}, maximize=maximize, constant=7)
    if status != "unbounded":
        found = certified(problem, path, cuts=cuts)
        assert found["bound"] == (None if best is None else pytest.approx(sign * best + 7, rel=2e-6, abs=2e-6))
        assert ("RTP infeas" in path.read_text()) == (status == "infeasible")


@pytest.mark.parametrize("name", ["blend.lp", "knapsack.mps"])
def test_every_engine_certifies(engine, path, name):
    found = certified(vb.read(EXAMPLES / name), path, engine=engine)
    assert found["bound"] == pytest.approx(found["objective"], rel=1e-6)


@pytest.mark.parametrize("name", ["blend.lp", "knapsack.mps"])
def test_imperfect_hardware_certifies_and_is_charged_for_it(path, name):
    problem = vb.read(EXAMPLES / name)
    plain, result = (vb.solve(problem, hardware="bench", certificate=file) for file in (None, path))
    assert vb.verify(path, problem) and result.objective == plain.objective
    assert result.modelled_seconds > plain.modelled_seconds and result.relaxations.keys() <= {"ode", "presolve"}


def test_a_split_free_variable_leaves_no_interior_and_is_still_certified(path):
    rng, count = np.random.default_rng(2), 70
    a, x = np.round(rng.normal(size=(count, count)), 2), vb.variables("x", (3, count), min=0)
    rows = [a @ (x[0] - x[1]) + x[2] == np.round(rng.normal(size=count), 2), x[0] - x[1] >= -9]
    found = certified(vb.Problem(minimize=(x[0] - x[1] + 3 * x[2]).sum(), constraints=rows), path)
    assert found["bound"] == pytest.approx(found["objective"], rel=1e-6)


def test_no_whole_numbers_meet_an_odd_sum_of_even_terms(path):
    n = vb.variables("n", 2, integer=True)
    assert certified(vb.Problem(minimize=0, constraints=[2 * n[0] - 4 * n[1] == 1]), path)["bound"] is None


@pytest.mark.parametrize(
    ("name", "text", "stated"),
    [
        (
            "m.mps",
            "NAME\nROWS\n N obj\n G r\nCOLUMNS\n x obj 1 r 0.10000000000000001\n"
            "RHS\n s r 0.1 obj -2.5\nRANGES\n s r 0.2\nENDATA\n",
            ["is 5/2", "r:lower G 1/10 1 0 10000000000000001/100000000000000000", "r:upper L 3/10 "],
        ),
        (
            "m.lp",
            "Max\n x\nst\n r: 0.1 x + 0.2 x + 0.7 <= 1.9\nBounds\n x <= 4.5\nGeneral\n x\nEnd",
            ["OBJ max", "x:upper L 9/2", "r L 6/5 1 0 3/10"],
        ),
        (
            "m.toml",
            'minimize = "x/3"\n[variables]\nx = { min = 0.3 }\n[constraints]\n"a row" = "-7*x/3 <= -1"',
            ["1 0 1/3", r"a\u0020row L -1 1 0 -7/3"],
        ),
    ],
)
def test_the_files_decimals_are_stated_exactly(read_text, path, name, text, stated):
    certified(read_text(name, text), path)
    assert [line for line in stated if line not in path.read_text()] == []


def test_the_commands_write_and_check_a_compressed_certificate(run, tmp_path):
    path, model = tmp_path / "proof.vipr.gz", EXAMPLES / "knapsack.mps"
    code, out, _ = run("solve", model, "--engine", "ode", "--certificate", path, "--json")
    assert (code, json.loads(out)["certificate"]["file"], b"VER 1.1" in gzip.decompress(path.read_bytes())) == (
        0,
        str(path),
        True,
    )
    code, out, _ = run("verify", path, model)
    assert (code, "is exactly" in out) == (0, True)
    assert run("verify", path, EXAMPLES / "blend.lp")[0] == 1
    path.write_bytes(path.read_bytes()[:-30])
    assert run("verify", path)[0] == 2


def test_without_a_proof_the_answer_stands_and_the_old_file_is_kept(tmp_path):
    (path := tmp_path / "old.vipr").write_text("kept")
    x, y = vb.Variable("x", min=0, max=1), vb.Variable("y")
    for problem, options, status, reason in [
        (vb.Problem(minimize=y), {}, "unbounded", "cannot state"),
        (vb.read(EXAMPLES / "knapsack.mps"), {"node_limit": 0}, "unknown", "proved nothing"),
        (vb.Problem(minimize=x, constraints=[3 * x >= 1 + 1e-14, 3 * x <= 1]), {}, "optimal", None),
    ]:
        with warnings.catch_warnings(record=True, action="always") as told:
            result = vb.solve(problem, engine="ode", certificate=path, **options)
        assert result.status == status
        if reason:
            assert reason in result.certificate["reason"] and reason in str(told[-1].message)
            assert ([file.name for file in tmp_path.iterdir()], path.read_text()) == (["old.vipr"], "kept")
    assert result.certificate["objective"] is None  # no point is exactly feasible, so none may be claimed


def test_a_model_outside_the_class_is_told_before_the_solve(run, tmp_path):
    for name, cause in (("channels.toml", "is not linear"), ("turbines.toml", "linear")):
        code, out, err = run("solve", EXAMPLES / name, "--certificate", tmp_path / "proof.vipr")
        assert (code, out, cause in err, list(tmp_path.iterdir())) == (2, "", True, [])


def test_a_proof_written_by_hand_passes(path):
    path.write_text(PROOF)
    x, y = vb.Variable("x", integer=True), vb.Variable("y", integer=True)
    assert "exactly 2" in vb.verify(path).message
    assert (
        "maximum is exactly 3"
        in vb.verify(path, vb.Problem(maximize=5 - x - y, constraints=[y - x >= -0.5, x + y >= 1.5])).message
    )
    for objective, rows in [
        (x + 2 * y, [x - y <= 0.5, x + y >= 1.5]),
        (x + y, [x - y <= 0.5, x + y >= 1.4]),
        (x + y, [x - y <= 0.5, x + y >= 1.5, x <= 9]),
        (x + y, [x + y >= 1.5]),
        (x + vb.Variable("y"), []),
    ]:
        assert not vb.verify(path, vb.Problem(minimize=objective, constraints=rows))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0 1/2 2 -1", "0 1/2 2 1", "'none' (number 4, line 18) fails: its multipliers add inequalities"),
        ("0 1/2 2 -1", "0 1/3 2 -1", "'none' (number 4, line 18) fails: its reason gives other coefficients"),
        ("0 1/2 2 -1", "0 1/2 9 -1", "comes later"),
        ("many G 2", "many G 3", "do not split"),
        ("INT 2\n0 1", "INT 1\n0", "do not split"),
        ("either G 2", "either G 3", "both sides"),
        ("3 3 } 8", "3 3 } 7", "used no more"),
        ("better L 1", "better L 0", "'better'"),
        ("{ rnd 1 1 1 }", "{ rnd 1 1 1/2 }", "need not be a whole number"),
        ("{ rnd 1 1 1 }", "{ lin 1 1 1 }", "a weaker constraint"),
        ("lin 1 5 1", "lin 1 3 1", "still rests on an assumption"),
        ("last G 2", "last G 1", "not what RTP claims"),
        ("lin 1 5 1", "lin weak { 0 } 1 5 1", "marked weak"),
        ("lin 1 5 1", "lin incomplete 0 1", "marked incomplete"),
        ("both 2 0 1 1 1", "both 1 0 2", "breaks the constraint 'lead'"),
        ("both 2 0 1 1 1", "both 2 0 1/2 1 3/2", "no whole number"),
        ("both 2 0 1 1 1", "both 2 0 1 1 2", "outside the range"),
        ("SOL 1\nboth 2 0 1 1 1", "SOL 0", "there is no solution"),
        ("range 2 2", "infeas", "a solution is feasible"),
    ],
)
def test_each_rule_rejects_its_fault(path, old, new, cause):
    path.write_text(PROOF.replace(old, new))
    outcome = vb.verify(path)
    assert (outcome.verified, cause in outcome.message) == (False, True), outcome.message


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("VER 1.1", "VER 2", 2),
        ("0.5", "1/0", 11),
        ("0.5", "1e99999999", 11),
        ("2 0 2 1 2", "2 0 2 2 2", 10),
        ("2 0 2 1 2", "2 0 2 0 2", 10),
        ("DER 7", "DER 8", 22),
        ("DER 7", "DER 6", 22),
    ],
)
def test_a_malformed_file_is_an_error_with_its_line(path, old, new, line):
    path.write_text(PROOF.replace(old, new))
    with pytest.raises(vb.InputError) as error:
        vb.verify(path)
    assert error.value.line == line


def test_no_changed_multiplier_limit_split_or_coefficient_passes(path):
    problem = vb.Problem.from_arrays(**mixed_integer(9, size=10))  # its proof needs a tree
    certified(problem, path, cuts=False)
    rng, lines, changed = (
        np.random.default_rng(0),
        path.read_text().splitlines(),
        dict.fromkeys(("lin", "limit", "uns", "model"), 0),
    )
    for k in rng.permutation(len(lines)):
        words = lines[k].split()
        if len(words) < 6 or words[1] not in "GLE":
            continue
        if "uns" in words:  # its first assumption gives way to the other
            kind, words[-5] = "uns", words[-3]
        elif "lin" in words and words[3] != "0" and rng.random() < 0.5:
            kind, words[2] = "limit", str(Fraction(words[2]) + Fraction(1 if words[1] == "G" else -1, 1000))
        elif "lin" in words or ("{" not in words and words[3] != "1"):  # a bound of 0 is the same at any scale
            kind, place = ("lin", -3) if "lin" in words else ("model", -1)
            words[place] = str(Fraction(words[place]) + Fraction(1, 10**12))
        else:
            continue
        if changed[kind] < 10:
            changed[kind] += 1
            path.write_text("\n".join([*lines[:k], " ".join(words), *lines[k + 1 :]]))
            assert not vb.verify(path, problem), lines[k]
    assert min(changed.values()) > 0


@pytest.mark.parametrize("name", ["blend.lp", "turbines.toml", "channels.toml", "alloy.toml", "hydro.cor"])
def test_a_solution_of_any_class_passes_until_it_is_changed(run, tmp_path, name):
    path = tmp_path / "best.sol"
    vb.solve(vb.read(EXAMPLES / name), engine="ode", solution=path)
    assert run("verify", path, EXAMPLES / name)[0] == 0
    *lines, last = path.read_text().splitlines()
    path.write_text("\n".join([*lines, f"{last.rpartition(' ')[0]} -1e4"]))
    code, out, _ = run("verify", path, EXAMPLES / name, "--json")
    assert code == 1 and last.rpartition(" ")[0] in [found["name"] for found in json.loads(out)["violations"]]


def test_a_big_m_and_a_false_objective_hide_nothing(tmp_path):
    x, u = vb.Variable("x", min=0), vb.Variable("u", min=0, max=1, integer=True)
    (path := tmp_path / "point.sol").write_text("=obj= 7\nx 5\nu 1e-8\n")
    outcome = vb.verify(path, vb.Problem(maximize=x, constraints={"link": x <= 1e9 * u}))
    assert [(found.name, found.amount) for found in outcome.violations] == [("link", 5), ("=obj=", 2), ("u", 1e-8)]


@pytest.mark.parametrize(("bound", "holds"), [(-1, True), (1, False)])
def test_a_bound_on_an_empty_objective_needs_no_step_unless_it_is_false(path, bound, holds):
    path.write_text(f"VER 1.1 VAR 0 INT 0 OBJ min 0 CON 0 0 RTP range {bound} inf SOL 0 DER 0")
    assert vb.verify(path).verified == holds
