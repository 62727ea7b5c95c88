"""SciPy's own tests of `linprog` and `milp`, imported from the installed package and run on the look-alikes."""

import inspect
import warnings
from functools import partial

import pytest
from scipy import optimize

import voltbound.scipy

with warnings.catch_warnings():
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)  # SciPy has marks of its own
    from scipy.optimize.tests import test_linprog as linprog_tests
    from scipy.optimize.tests import test_milp as milp_tests

# Every test that is left out, with the reason. docs/guides/adapters.md tells users of the differences.
SKIPPED = {
    "linprog.test_highs_status_message": "maxiter counts passes, and fewer than its 10 solve this test's program",
    "TestLinprogHiGHSIPM.test_crossover": "no crossover runs, so crossover_nit is 0 for every method",
    "milp.test_milp_options": "disp prints voltbound's summary, and not the log of HiGHS",
    "milp.test_milp_timeout_16545-0": "it needs a point within 0.1 s, which depends on the computer",
    "milp.test_large_numbers_gh20116": "no solver can pass: it asks for a strict inequality that no point meets",
}
# Parts of the names of slow tests: long searches, and a class that repeats another, as `method` changes nothing.
SLOW = ("TestLinprogHiGHSIPM", "TestLinprogHiGHSMIP", "gap_passdown", "test_milp_6", "test_marginals")


def scipys_tests():
    """Each test by name, with its arguments. SciPy's other marks are dropped, so what it expects to fail must pass."""
    classes = {name: kind for name, kind in vars(linprog_tests).items() if name.startswith("TestLinprogHiGHS")}
    owners = {"linprog": linprog_tests, "milp": milp_tests} | {name: kind() for name, kind in classes.items()}
    for prefix, owner in owners.items():
        for name, test in inspect.getmembers(owner, inspect.isroutine):
            if not name.startswith("test_"):
                continue
            cases = [{}]
            for mark in getattr(test, "pytestmark", ()):
                if mark.name == "parametrize":
                    keys, values = mark.args
                    cases = [{keys: v} if isinstance(keys, str) else dict(zip(keys, v, strict=True)) for v in values]
            for number, case in enumerate(cases):
                yield f"{prefix}.{name}" + (f"-{number}" if case else ""), partial(test, **case)


TESTS = dict(scipys_tests())


def marked(name):
    skip = [pytest.mark.skip(SKIPPED[name])] if name in SKIPPED else []
    return pytest.param(name, marks=skip + [pytest.mark.slow] * any(part in name for part in SLOW))


def test_the_tables_name_tests_that_exist():
    assert SKIPPED.keys() <= TESTS.keys() and len(TESTS) > 200
    assert all(any(part in name for name in TESTS) for part in SLOW)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [marked(name) for name in TESTS])
def test_scipys_own(name, monkeypatch):
    monkeypatch.setattr(pytest, "xfail", lambda *_: None)  # HiGHS's known failures are no excuse here
    for module, function in ((linprog_tests, "linprog"), (milp_tests, "milp")):
        ours = partial(getattr(voltbound.scipy, function), engine="ode")
        monkeypatch.setattr(module, function, ours)
        monkeypatch.setattr(optimize, function, ours)
    TESTS[name]()
