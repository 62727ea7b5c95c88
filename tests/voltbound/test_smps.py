import gzip

import pytest

import voltbound as vb

# Buy x now at 1, then y at 3 and z at 5, so that x + y covers the first need and x + y + z the second.
CORE = """NAME shop
ROWS
 N cost
 L cap
 G need1
 G need2
COLUMNS
 x cost 1 cap 1
 x need1 1 need2 1
 y cost 3 need1 1
 y need2 1
 z cost 5 need2 1
RHS
 rhs cap 2 need1 4
 rhs need2 6
ENDATA
"""
TIME = "TIME shop\nPERIODS\n x cap one\n y need1 two\n z need2 three\nENDATA\n"
EXPLICIT = "TIME\nPERIODS EXPLICIT\n one\n two\n three\nROWS\n cap one\n need1 two\n need2 three\n"
EXPLICIT += "COLUMNS\n x one\n y two\n z three\nENDATA\n"
NEEDS = "INDEP DISCRETE\n rhs need2 4 three 0.5\n rhs need2 8 three 0.5"


@pytest.fixture
def read(tmp_path):
    def read(stochastic, time=TIME, core=CORE):
        for name, text in (("shop.cor", core), ("shop.tim", time), ("shop.sto", f"STOCH shop\n{stochastic}\nENDATA\n")):
            (tmp_path / name).write_text(text)
        return vb.read(tmp_path / "shop.cor")

    return read


@pytest.mark.parametrize("method", ["nested", "branch"])
@pytest.mark.parametrize(
    ("stochastic", "best"),
    [
        ("", 2 + 12),
        (NEEDS, 2 + 6 + 10),
        ("INDEP DISCRETE ADD\n RHS need2 -2 0.5\n RHS need2 2 0.5", 18),
        ("INDEP DISCRETE\n z cost 1 three 0.75\n z cost 5 three 0.25", 2 + 6 + 4),
        ("INDEP DISCRETE MULTIPLY\n z need2 2 0.5\n z need2 10 0.5", 2 + 6 + 2.5 + 0.5),
        ("INDEP DISCRETE\n x need1 0 0.5\n x need1 -1 0.5", 1 + 15),
        ("INDEP DISCRETE\n UP bnd y 2 two 0.5\n UP bnd y 9 two 0.5", 2 + 0.5 * 16 + 0.5 * 12),
        ("INDEP DISCRETE\n rhs cost -10 0.5\n rhs cost -20 0.5", 14 + 15),
        # The second need is known with the first, so y can meet it; the second outcome keeps the first one's need1.
        ("BLOCKS DISCRETE\n BL b two 0.5\n rhs need1 3 need2 4\n BL b two 0.5\n rhs need2 8", 2 + 0.5 * 6 + 0.5 * 18),
        ("SCENARIOS\n SC a 'ROOT' 0.5 one\n rhs need2 4\n SC b a 0.5 three\n rhs need2 8", 18),
        ("SCENARIOS\n SC a ROOT 0.5 two\n rhs need2 4\n SC b ROOT 0.5 two\n rhs need2 8", 14),
        ("SCENARIOS\n SC a ROOT 0.5 one\n rhs need2 8\n SC b a 0.5 two\n y cost 1", 2 + 0.5 * 18 + 0.5 * 6),
    ],
)
def test_each_kind_of_randomness(read, method, stochastic, best):
    result = vb.solve(read(stochastic), engine="ode", method=method)
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert list(result.x) == ["x"]


def test_explicit_periods_and_other_names(read, tmp_path):
    read(NEEDS, EXPLICIT)
    (tmp_path / "shop.tim").rename(tmp_path / "SHOP.TIME")
    (tmp_path / "shop.stoch.gz").write_bytes(gzip.compress((tmp_path / "shop.sto").read_bytes()))
    with pytest.raises(vb.InputError, match="could be its stochastic file"):
        vb.read(tmp_path / "shop.cor")
    (tmp_path / "shop.sto").unlink()
    problem = vb.read(tmp_path / "shop.cor")
    assert vb.solve(problem, engine="ode").objective == pytest.approx(18)
    with pytest.raises(vb.InputError, match="this is the model file"):
        vb.solve(problem, solution=tmp_path / "SHOP.TIME")


def test_too_many_scenarios_are_refused_before_any_is_made(read):
    core = CORE.replace("RHS\n", "".join(f" w{k} cost 1\n" for k in range(100)) + "RHS\n")
    draws = "".join(f"\n w{k} cost {value} 0.5" for k in range(100) for value in (1, 2))
    with pytest.raises(vb.InputError, match=r"about 1\.3e30 scenarios, and the limit is 1,000,000"):
        read("INDEP DISCRETE" + draws, core=core)


@pytest.mark.parametrize(
    ("stochastic", "time", "file", "line", "message"),
    [
        (NEEDS.replace("need2 8", "ned2 8"), TIME, "sto", 4, "did you mean 'need2'"),
        (NEEDS.replace("rhs need2 8", "q need2 8"), TIME, "sto", 4, "unknown column or right-hand side 'q'"),
        (NEEDS.replace("DISCRETE", "NORMAL"), TIME, "sto", 2, "NORMAL is not supported"),
        (NEEDS.replace("8 three 0.5", "8 three 0.2"), TIME, "sto", 3, "add up to 0.7"),
        ("INDEP DISCRETE\n rhs cap 1 0.5\n rhs cap 2 0.5", TIME, "sto", 3, "first period cannot be random"),
        ("INDEP DISCRETE\n z need1 1 1", TIME, "sto", 3, "later period"),
        ("SCENARIOS\n SC a ROOT 0.5 one\n SC b a 0.5 three\n rhs need1 1", TIME, "sto", 4, "shares with others"),
        ("BLOCKS\n rhs need1 1", TIME, "sto", 3, "expected BL"),
        ("CHANCE\n G c need1 0.9", TIME, "sto", 2, "CHANCE is not supported"),
        (NEEDS, TIME.replace(" y need1", " w need1"), "tim", 4, "unknown column 'w'"),
        (NEEDS, TIME.replace("z need2", "z cap"), "tim", 5, "out of order"),
        (NEEDS, TIME.replace("ENDATA\n", ""), "tim", 5, "without ENDATA"),
    ],
)
def test_bad_files(read, stochastic, time, file, line, message):
    with pytest.raises(vb.InputError, match=message) as caught:
        read(stochastic, time)
    assert (caught.value.path[-3:], caught.value.line) == (file, line)
