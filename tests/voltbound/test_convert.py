"""Written files mean the same to highspy, to SCIP and to our own readers."""

import warnings

import highspy
import numpy as np
import pyscipopt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import voltbound as vb
from tests.digital.test_factorable import random_model
from tests.digital.test_logic import random_logic
from tests.programs import EXAMPLES
from voltbound.models.problem import model_of

NAMES = [
    "x[1]",
    "x(1)",
    "a b",
    "1st",
    "e2",
    "inflow",
    "free",
    "End",
    "RHS",
    "$x",
    "ü",
    "a:b",
    "st",
    "q/r",
    "(",
    "bnd",
    "obj",
]


def written(problem, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vb.ModelWarning)
        vb.write(problem, path)
    return str(path)


@pytest.mark.parametrize("suffix", ["mps", "lp", "toml"])
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_every_number_comes_back_exactly(tmp_path_factory, suffix, seed):
    rng, count = np.random.default_rng(seed), len(NAMES)
    a, q = (rng.normal(size=(rows, count)) * (rng.random((rows, count)) < 0.2) for rows in (5, count))
    integer, c, sides = rng.random(count) < 0.3, rng.normal(size=count) * (rng.random(count) < 0.7), rng.normal(size=5)
    lower, upper = rng.choice([-np.inf, -3, -2, 0], count), rng.choice([np.inf, 0, 1, 4], count)
    limits = sides - np.array([0, np.inf, 0, 0, np.inf]), sides + np.array([0, 0, np.inf, 0, 0])
    given = {"Q": q + q.T, "lower": lower, "upper": upper, "integer": integer, "constant": 0.1, "maximize": seed % 2}
    problem = vb.Problem.from_arrays(
        c, a, *limits, **given, names=rng.permutation(NAMES).tolist(), row_names=rng.permutation(NAMES)[:5].tolist()
    )
    path = written(problem, tmp_path_factory.mktemp("written") / f"model.{suffix}")
    before, after = model_of(problem), model_of(vb.read(path))
    assert (after.maximize, after.domains, after.program.constant) == (
        before.maximize,
        before.domains,
        before.program.constant,
    )
    for part in ("cost", "lower", "upper", "matrix", "quadratic"):
        assert not (getattr(after.program, part) != getattr(before.program, part)).sum()
    if suffix != "toml":
        peer = highspy.Highs()
        peer.silent()
        assert peer.readModel(path) == highspy.HighsStatus.kOk
        lp, matrix = peer.getLp(), peer.getLp().a_matrix_
        assert (sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), a.shape).toarray() == a).all()
        found = lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_, [lp.offset_]
        assert np.concatenate(found).tolist() == np.concatenate([c, lower, upper, *limits, [0.1]]).tolist()
        assert sorted(np.abs(peer.getModel().hessian_.value_)[np.nonzero(peer.getModel().hessian_.value_)]) == sorted(
            np.abs(np.tril(q + q.T)[np.nonzero(np.tril(q + q.T))])
        )


@pytest.mark.parametrize("suffix", ["mps", "lp", "toml", "lp.gz"])
def test_logic_ranges_and_quadratic_rows_keep_their_optimum(tmp_path, suffix):
    x, y, z = (
        vb.Variable("x", values=[0, (2, 5)]),
        vb.Variable("y", min=-4, max=4),
        vb.Variable("z", min=0, integer=True),
    )
    rows = [(x + y).between(0.1, 0.7), x * y + 2 * y**2 + z <= 5.5]
    for problem in (vb.Problem(maximize=3 * z - x - y, constraints=rows), random_logic(3)[0], random_logic(5)[0]):
        path, best = written(problem, tmp_path / f"model.{suffix}"), vb.solve(problem, engine="ode").objective
        assert vb.solve(vb.read(path), engine="ode").objective == pytest.approx(best, abs=1e-4)
        if suffix in ("mps", "lp"):
            peer = pyscipopt.Model()
            peer.hideOutput()
            peer.readProblem(path)
            peer.optimize()
            assert peer.getObjVal() == pytest.approx(best, abs=1e-4)


def test_toml_holds_any_model(tmp_path):
    problems = [random_model(seed)[0] for seed in range(6)]
    for problem in problems + [vb.read(EXAMPLES / name) for name in ("turbines.toml", "channels.toml", "hydro.cor")]:
        again = vb.read(written(problem, tmp_path / "model.toml"))
        assert vb.solve(again, engine="ode").objective == pytest.approx(
            vb.solve(problem, engine="ode").objective, rel=1e-5, abs=1e-5
        )


def test_what_a_format_cannot_hold_is_named_and_nothing_is_overwritten(run, tmp_path):
    (old := tmp_path / "old.lp").write_text("kept")
    x = vb.Variable("x", values=[1, 3, 7])
    with pytest.raises(vb.InputError, match="gaps in the values of 'x'"):
        vb.write(vb.Problem(minimize=x), old)
    for source, target, cause in [
        (EXAMPLES / "channels.toml", old, "an LP file cannot hold the term log"),
        (EXAMPLES / "blend.lp", tmp_path / "out.xyz", "cannot tell the format to write"),
        (EXAMPLES / "blend.lp", EXAMPLES / "blend.lp", "this is the model file"),
    ]:
        code, _, err = run("convert", source, target)
        assert (code, cause in err, old.read_text()) == (2, True, "kept")


def test_a_changed_name_is_told(tmp_path):
    with pytest.warns(vb.ModelWarning, match=r"'x\[0\]' to 'x\(0\)'"):
        vb.write(vb.Problem(minimize=vb.variables("x", 1, min=0)[0]), tmp_path / "model.lp")
    assert vb.read(tmp_path / "model.lp").names == ("x(0)",)
