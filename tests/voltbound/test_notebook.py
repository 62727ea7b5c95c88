"""Arrays, tables and figures for a notebook, and the notebook that ships."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

import voltbound as vb
from tests.programs import EXAMPLES


@pytest.mark.parametrize("name", ["bakery.toml", "cart.toml", "knapsack.mps", "turbines.toml"])
def test_arrays_state_the_same_problem(name):
    problem = vb.read(EXAMPLES / name)
    again = vb.Problem.from_arrays(**problem.to_arrays())
    before, after = (vb.solve(one, engine="highs") for one in (problem, again))
    assert after.x == pytest.approx(before.x) and after.objective == pytest.approx(before.objective)
    assert repr(again) == repr(problem) and again.row_names == problem.row_names


def test_arrays_are_copies_in_the_models_own_sense():
    problem = vb.Problem.from_arrays([2, 4], [[1, 1]], row_upper=9, Q=-2 * np.eye(2), constant=3, maximize=True)
    arrays = problem.to_arrays()
    assert arrays["c"].tolist() == [2, 4] and arrays["Q"][0, 0] == -2 and arrays["constant"] == 3
    arrays["A"].data[:], arrays["row_upper"][:] = 100, 0
    assert vb.solve(problem, engine="highs").values == pytest.approx([1, 2], abs=1e-5)
    with pytest.raises(vb.InputError, match="only linear rows"):
        vb.Problem(minimize=vb.exp(vb.Variable("x", min=0))).to_arrays()


def test_no_point_gives_no_values():
    assert vb.solve(vb.Problem.from_arrays([1], [[1]], row_upper=-1, lower=0), engine="highs").values is None


def test_compare_names_what_is_no_model():
    with pytest.raises(vb.InputError, match="expected a Problem, a model file or a folder; found int"):
        vb.compare([3])


@pytest.mark.slow
def test_compare_takes_problems():
    problems = [vb.Problem.from_arrays([1], lower=k) for k in (1, 2)] + [vb.read(EXAMPLES / "bakery.toml")]
    comparison = vb.compare(problems, engine="highs", peer="HiGHS")
    found = {(row["model"], round(row["objective"], 5)) for row in comparison.rows()}
    assert found == {("model 1", 1), ("model 2", 2), ("bakery.toml", 13.7)}
    assert "<td>bakery.toml</td>" in comparison._repr_html_() and len(comparison.plot().axes[0].lines) == 2


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    """Its cells run in IPython, with no kernel, in a process of their own."""
    import nbformat

    nbformat.validate(notebook := nbformat.read(EXAMPLES / "study.ipynb", as_version=4))
    assert not any(cell.get("outputs") for cell in notebook.cells)
    folder = shutil.copytree(EXAMPLES, tmp_path / "examples")
    run = subprocess.run([sys.executable, "-c", RUNNER, tmp_path], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.count("image/png") == 4 and run.stdout.count("text/html") == 4
    assert (folder / "best.hardware").exists()


RUNNER = """
import sys
import nbformat
from IPython.core.interactiveshell import InteractiveShell

shell = InteractiveShell.instance(ipython_dir=sys.argv[1])
for cell in nbformat.read("study.ipynb", as_version=4).cells:
    if cell.cell_type == "code":
        (outcome := shell.run_cell(cell.source)).raise_error()
        print(*shell.display_formatter.format(outcome.result)[0])
"""
