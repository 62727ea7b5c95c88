"""A solution file that we write is read again, whatever the names are."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import voltbound as vb
from voltbound.formats.solution import read_solution

PIECES = [
    "#",
    "=obj=",
    "=infeas=",
    "a",
    "1",
    " ",
    "\t",
    "\n",
    "\r",
    "\0",
    "\xa0",
    "\x85",
    "\u2028",
    "\ud800",
    "\\u0020",
]
NAME = st.lists(st.sampled_from(PIECES), min_size=1, max_size=3).map("".join)


def counting(names):
    """Its only point is 1, 2, 3 and so on."""
    values = list(range(1, len(names) + 1))
    return vb.Problem.from_arrays(values, lower=values, upper=values, names=names)


@settings(max_examples=40)
@given(st.lists(NAME, min_size=1, max_size=8, unique=True))
@example(["#c", "#", "=obj=", "=obj=x", "=infeas=", "a", " a", "a ", "\\u0020a", "a b", "a\nb", "a\xa0b", "a 1"])
def test_any_names_come_back(tmp_path, names):
    problem, path = counting(names), tmp_path / "plan.txt"
    result = vb.solve(problem, engine="ode", solution=path)
    assert read_solution(path, names) == ({name: k for k, name in enumerate(names, 1)}, result.objective)
    assert vb.verify(path, problem).verified
    assert vb.solve(problem, engine="ode", start=path, node_limit=0).objective == result.objective


def test_older_files_and_comments_are_still_read(tmp_path):
    (path := tmp_path / "old.sol").write_text("# run 7\n=obj= 30\n#c 1\n#c is odd\n a 2\na 3\n  b c\t4\n#d 9\n")
    assert vb.verify(path, counting(["#c", " a", "a", "b\nc"])).verified
    path.write_text("#c 1\n#c 2\n")
    with pytest.raises(vb.InputError, match="line 2"):
        vb.verify(path, counting(["#c"]))
