import gzip

import pytest

import voltbound as vb
from voltbound.formats.reader import is_model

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


def bounded(*bounds):
    return CORE.replace("ENDATA", "BOUNDS\n" + "".join(f" {bound}\n" for bound in bounds) + "ENDATA")


@pytest.mark.parametrize("method", ["nested", "branch"])
@pytest.mark.parametrize(
    ("bounds", "entries", "best"),
    [
        (["LO b y 5", "UP b y 3"], "UP b y 9", 1 + 15),  # the core's bounds cross, and the outcome's do not
        (["LO b y 5", "UP b y 3"], "LO b y 0", 2 + 9 + 5),
        (["LO b y 5", "UP b y 3"], "UP b y 4", None),
        (["UP b y 3"], "LO b y 3.0000000000000004", 2 + 9 + 5),  # they cross by rounding alone
        (["UP b y 3"], "LO b y 3.00001", None),
        (["UP b y 3"], "UP b y 1e30", 2 + 12),
        ([], "LO b y 1e30", None),
        ([], "LO b y inf", None),
        ([], "rhs need1 1e30", None),
    ],
)
@pytest.mark.filterwarnings("error::voltbound.ModelWarning")
def test_random_limits_mean_what_they_would_in_the_core(read, method, bounds, entries, best):
    problem = read(f"BLOCKS DISCRETE\n BL b two 1\n {entries}", core=bounded(*bounds))
    result = vb.solve(problem, engine="ode", method=method)
    assert (result.status, result.objective) == (("optimal", pytest.approx(best)) if best else ("infeasible", None))


@pytest.mark.parametrize("entry", ["UP b y 3e25", "rhs need1 -3e25"])
def test_a_huge_random_limit_gets_one_warning(read, entry):
    with pytest.warns(vb.ModelWarning, match=r"3e\+25 counts as infinite") as caught:
        read(f"INDEP DISCRETE\n {entry} 1\n y cost 3 0.5\n y cost 4 0.5")
    assert len(caught) == 1


def test_both_bounds_of_an_integer_may_be_random(read):
    problem = read("BLOCKS DISCRETE\n BL b two 1\n LO b y 4.5\n UP b y 9", core=bounded("UI b y 3"))
    assert vb.solve(problem, engine="highs").objective == pytest.approx(1 + 15)


def test_a_random_change_applies_to_the_bound_as_it_is_written(read):
    problem = read("INDEP DISCRETE MULTIPLY\n UP b y 2 1", core=bounded("UI b y 1.5"))
    assert vb.solve(problem, engine="highs").objective == pytest.approx(2 + 9 + 5)


def test_a_random_bound_cannot_open_a_gap(read):
    with pytest.raises(vb.InputError, match="semi-continuous 'y' cannot have a random bound"):
        read("INDEP DISCRETE\n LO b y 5 1", core=bounded("SC b y 9"))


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
        ("CHANCE\n G c need1 0.9", TIME, "sto", 2, "CHANCE is not supported; it states chance constraints"),
        (NEEDS, TIME.replace(" y need1", " w need1"), "tim", 4, "unknown column 'w'"),
        (NEEDS, TIME.replace("z need2", "z cap"), "tim", 5, "out of order"),
        ("BLOCKS\n BL b two 1\n rhs need1 3 need1 4", TIME, "sto", 4, "twice, with different values"),
        ("BLOCKS ADD\n BL b two 1\n rhs need1 3 need1 3", TIME, "sto", 4, "may ADD once or twice"),
    ],
)
def test_bad_files(read, stochastic, time, file, line, message):
    with pytest.raises(vb.InputError, match=message) as caught:
        read(stochastic, time)
    assert (caught.value.path[-3:], caught.value.line) == (file, line)


STOCH = f"STOCH shop\n{NEEDS}\nENDATA\n"  # the optimum is 18
CERTAIN = "STOCH shop\nENDATA\n"  # and here 14
SHOP = {"shop.cor": CORE, "shop.tim": TIME, "shop.sto": STOCH}
SHARED = {"shop.cor": CORE, "shop.tim": TIME, "shop-1.sto": STOCH, "shop-2.sto": CERTAIN}


@pytest.fixture
def optimum(tmp_path):
    def optimum(files, given):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
        return vb.solve(vb.read(tmp_path / given), engine="highs").objective

    return optimum


def test_a_value_repeated_alike_counts_once(optimum):
    scenarios = "SCENARIOS\n SC a ROOT 0.5 one\n rhs need2 4 need2 4\n SC b a 0.5 three\n rhs need2 8\n rhs need2 8"
    files = {"shop.cor": CORE.replace("ENDATA", " rhs cap 2\nENDATA"), "shop.sto": STOCH.replace(NEEDS, scenarios)}
    assert optimum(SHOP | files, "shop.cor") == pytest.approx(18)


@pytest.mark.parametrize("name", SHOP)
def test_a_missing_endata_gets_a_warning(optimum, name):
    with pytest.warns(vb.ModelWarning, match=f"{name}, line .*without ENDATA"):
        assert optimum(SHOP | {name: SHOP[name].removesuffix("ENDATA\n")}, "shop.cor") == pytest.approx(18)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("shop.cor", CORE.partition("RHS")[0]),
        ("shop.sto", "STOCH\nINDEP DISCRETE\n"),
        ("shop.sto", "STOCH\nINDEP DISCRETE\n" + " rhs need2 4 0.01\n" * 99),
        ("shop.sto", "STOCH\nSCENARIOS\n SC a ROOT 0.5 one\n rhs need2 4\n SC b a 0.5 three\n"),
    ],
)
def test_a_file_that_is_plainly_cut_short_is_refused(optimum, name, text):
    with pytest.raises(vb.InputError, match=f"{name}, line .*cut short"):
        optimum(SHOP | {name: text}, "shop.cor")


@pytest.mark.parametrize(
    ("files", "given", "best"),
    [
        (SHARED, "shop-1.sto", 18),
        (SHARED, "shop-2.sto", 14),
        (SHARED | SHOP, "shop.cor", 18),
        (SHARED | {"shop.sto": STOCH}, "shop-2.sto", 14),
        ({"shop.cor": CORE, "shop.tim": TIME, "shop_big.sto": STOCH}, "shop.cor", 18),
        ({"s.cor": CORE, "s.tim": "?", "s-3.tim": TIME, "s-2.tim": "?", "s-3-16.sto": STOCH}, "s-3-16.sto", 18),
        ({"s.cor": CORE, "s1.cor": "?", "s.tim": TIME, "s10.sto": STOCH}, "s10.sto", 18),
        ({"shop.mps": CORE, "shop.tim": TIME, "shop.sto": STOCH}, "shop.sto", 18),
        (SHARED | {"m.smps": "shop.cor\nshop.tim\nshop-2.sto\n"}, "m.smps", 14),
        (SHARED | {"m.smps": "* any order\r\nSHOP-1.STO\r\n\r\n shop.tim shop.cor "}, "m.smps", 18),
        ({"a b/c.mps": CORE, "t.gz": TIME, "s.sto": STOCH, "m.smps": "a b\\c.mps\nt\n's.sto'"}, "m.smps", 18),
    ],
)
@pytest.mark.filterwarnings("error::voltbound.ModelWarning")
def test_shared_and_listed_files(optimum, files, given, best):
    assert optimum(files, given) == pytest.approx(best)


def test_the_only_core_in_a_folder_is_taken_with_a_warning(optimum):
    with pytest.warns(vb.ModelWarning, match=r"shop\.(cor|tim) is taken as its"):
        assert optimum(SHOP | {"calm.sto": CERTAIN}, "calm.sto") == pytest.approx(14)


@pytest.mark.parametrize(
    ("files", "given", "cause"),
    [
        ({}, "shop.cor", "share this core file: shop-1.sto, shop-2.sto; give the one"),
        ({"mill.cor": CORE, "calm.sto": CERTAIN}, "calm.sto", "could be any of mill.cor, shop.cor"),
        ({"mill.cor": CORE}, "mill.cor", "stochastic file is missing"),
        ({"shop-3.sto": STOCH.replace("need2", "q")}, "shop-3.sto", "files are shop.cor, shop.tim, shop-3.sto"),
        ({"m.smps": "shop.cor\nshop.tim\n"}, "m.smps", "line 2: the stochastic file is not listed"),
        ({"m.smps": "shop.cor\nshop.tim\nlost.sto"}, "m.smps", "line 3: cannot find 'lost.sto'"),
        ({"m.smps": "shop.cor\nshop-1.sto\nshop-2.sto"}, "m.smps", "line 3: shop-2.sto is a second stochastic"),
    ],
)
def test_files_that_make_no_one_model(optimum, files, given, cause):
    with pytest.raises(vb.InputError, match=cause):
        optimum(SHARED | files, given)


def test_each_model_in_a_folder_counts_once(tmp_path):
    for name in (*SHARED, "shop-2.smps", "a.cor", "a.tim", "a.sto", "a.smps"):
        (tmp_path / name).touch()
    assert {file.name for file in tmp_path.iterdir() if is_model(file)} == {"shop-1.sto", "shop-2.smps", "a.cor"}
