import bz2
import gzip
import lzma

import highspy
import numpy as np
import pytest
from scipy import sparse

import voltbound as vb
from tests.programs import INF, planted
from voltbound.models.problem import model_of

BASE = """NAME demo
ROWS
 N cost
 L cap
 E mix
COLUMNS
 x cost 1 cap 2
 x mix 1
 y cost -3 cap 1
RHS
 rhs cap 8 mix 2
ENDATA
"""


def ending(text):
    return BASE.replace("ENDATA", text + "\nENDATA")


def same(first, second):
    a, b = model_of(first).program, model_of(second).program
    return (
        (first.names, first.maximize, model_of(first).domains)
        == (second.names, second.maximize, model_of(second).domains)
        and all(np.array_equal(getattr(a, key), getattr(b, key)) for key in ("cost", "lower", "upper"))
        and (a.matrix != b.matrix).nnz == 0
    )


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize("seed", range(3))
def test_files_that_highs_wrote_keep_their_optimum(tmp_path, suffix, seed):
    program, x, _ = planted(seed, rank=2 * seed)
    highs, rows, triangle = highspy.Highs(), program.rows, sparse.tril(program.quadratic, format="csc")
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(x), program.lower[rows:], program.upper[rows:])
    highs.changeColsCost(len(x), np.arange(len(x)), program.cost)
    a = program.matrix
    limited = np.isfinite(program.lower[:rows]) | np.isfinite(program.upper[:rows])
    for i in np.flatnonzero(limited):
        span = slice(a.indptr[i], a.indptr[i + 1])
        highs.addRow(program.lower[i], program.upper[i], len(a.data[span]), a.indices[span], a.data[span])
    if triangle.nnz:
        highs.passHessian(len(x), triangle.nnz, 1, triangle.indptr, triangle.indices, triangle.data)
    highs.writeModel(str(tmp_path / f"model.{suffix}"))
    result = vb.solve(vb.read(tmp_path / f"model.{suffix}"), engine="ode")
    assert result.objective == pytest.approx(program.objective(x), rel=1e-6)


@pytest.mark.parametrize(
    "data",
    [
        BASE.replace("\n", "\r\n").encode("utf-8-sig"),
        BASE.encode("utf-16"),
        BASE.encode("utf-32-le"),
        ending(" rhs cap 8.0").encode(),
        BASE.replace(" ", "\t").encode(),
        BASE.replace("ROWS", "rows").replace(" N ", " n ").encode(),
        BASE.replace("\n ", "\n").encode(),
        BASE.replace(" rhs ", " ").replace("cap 8", "cap 0.8D1").encode(),
        BASE.replace("x mix 1", "x mix 1 $ a remark\n* another\n").encode(),
        gzip.compress(BASE.encode()),
        *(bz2.compress(BASE.encode(), level) for level in range(1, 10)),
    ],
)
def test_other_ways_to_save_the_same_model(read_text, data):
    assert same(read_text("a b.QPS", data), read_text("base.mps", BASE))


def test_fixed_columns_allow_spaces_in_names(read_text):
    text = "ROWS\n N  cost\n G  my row\nCOLUMNS\n    my col    cost      2              my row    1\nRHS\n"
    problem = read_text("m.mps", text + "              my row    3\nENDATA\n")
    assert vb.solve(problem, engine="ode").x == pytest.approx({"my col": 3})


@pytest.mark.parametrize(
    "header",
    ["*SENSE:Maximize", "* sense: max", "OBJSENSE MAXIMIZE", "OBJSENSE\n MAX", "OBJSENSE\nmax", "\ufeffOBJSENSE MAX"],
)
def test_the_sense(read_text, header):
    assert read_text("m.mps", header + "\n" + BASE).maximize


def test_objname_and_the_objectives_constant(read_text):
    text = "OBJNAME\n cost\n" + ending(" rhs cost 5").replace(" N cost", " N other\n N cost")
    with pytest.warns(vb.ModelWarning, match="line 5: the free row 'other'"):
        program = model_of(read_text("m.mps", text)).program
    assert (program.constant, program.cost.tolist()) == (-5, [1, -3])


@pytest.mark.parametrize(("line", "limits"), [("cap -3", (5, 8)), ("mix 3", (2, 5)), ("mix -3", (-1, 2))])
def test_ranges(read_text, line, limits):
    problem = read_text("m.mps", ending(f"RANGES\n rng {line}"))
    row = problem.row_names.index(line.split()[0])
    assert (model_of(problem).program.lower[row], model_of(problem).program.upper[row]) == limits


@pytest.mark.parametrize(
    ("lines", "pieces", "integer"),
    [
        ("FR b x", ((-INF, INF),), False),
        ("MI x\n UP x -2", ((-INF, -2),), False),
        ("UP b x 4\n UP b x 4", ((0, 4),), False),
        ("LO b x 2\n UP b x 6\n SC b x", ((0, 0), (2, 6)), False),
        ("FX b x 2.5", ((2.5, 2.5),), False),
        ("BV b x 1", ((0, 1),), True),
        ("LI b x -2\n UI b x 1e30", ((-2, INF),), True),
        ("LO b x 2\n SC b x 6", ((0, 0), (2, 6)), False),
        ("LO b x 2\n SI b x 6", ((0, 0), (2, 6)), True),
    ],
)
def test_bounds(read_text, lines, pieces, integer):
    domain = model_of(read_text("m.mps", ending(f"BOUNDS\n {lines}"))).domains[0]
    assert (domain.pieces, domain.integer) == (pieces, integer)


@pytest.mark.parametrize("section", ["QUADOBJ\n x y 1", "QMATRIX\n x y 1\n y x 1", "QSECTION cost\n y x 1"])
def test_quadratic_sections(read_text, section):
    quadratic = model_of(read_text("m.mps", ending(section + "\n x x 4"))).program.quadratic
    assert quadratic.toarray().tolist() == [[4, 1], [1, 0]]


@pytest.mark.parametrize(
    ("text", "warning", "pieces"),
    [
        (ending("BOUNDS\n UP b x -1"), "lower bound stays at 0", ()),
        (ending("BOUNDS\n UP b x 4\n UP other x 2"), "set 'other' is ignored", ((0, 4),)),
        (BASE.replace("COLUMNS", "COLUMNS\n m 'MARKER' 'INTORG'"), "taken as 0 or 1", ((0, 1),)),
        (ending("BOUNDS\n UP b x 1\n UP b x 2"), "line 14: the upper bound 2 of 'x' replaces", ((0, 2),)),
        (ending("BOUNDS\n FX b x 1\n MI b x"), "line 14: the lower bound -inf of 'x' replaces", ((-INF, 1),)),
        (ending("RANGES\n r cost 1"), "line 13: the range of the free row 'cost' is ignored", ((0, INF),)),
    ],
)
def test_doubtful_readings_warn(read_text, text, warning, pieces):
    with pytest.warns(vb.ModelWarning, match=warning):
        assert model_of(read_text("m.mps", text)).domains[0].pieces == pieces


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (BASE.replace("x mix 1", "x mixx 1"), 8, "unknown row 'mixx'; did you mean 'mix'"),
        (BASE.replace("x mix 1", "x cap 1"), 8, "second coefficient"),
        (BASE.replace("RHS", " x mix 4\nRHS"), 10, "two places"),
        (BASE.replace("E mix", "E cap"), 5, "declared twice"),
        (BASE.replace("cap 8", "cap nan"), 11, "expected a number"),
        (BASE.replace("cap 8", "cap 4,5"), 11, "decimal point"),
        (BASE.replace("ENDATA", ""), 11, "without ENDATA"),
        (BASE + "QUADOBJ\n x x 1\n", 13, "after ENDATA"),
        (ending(" rhs cap 1"), 12, "second RHS"),
        (ending("BOUNDZ"), 12, "did you mean 'BOUNDS'"),
        (ending("BOUNDS\n UP b x 1\n UP b 2"), 14, "expected a bound type, a set, a column and a value"),
        (ending("BOUNDS\n UP b z"), 13, "expected a bound type, a set, a column and a value"),
        (ending("QUADOBJ\n x z 1"), 13, "unknown column 'z'"),
        (lzma.compress(BASE.encode()), 1, "xz data"),
        (ending("QUADOBJ\n x y 1\n y x 1"), 14, "one triangle"),
        (ending("QMATRIX\n x y 1"), 13, "across the diagonal"),
        (ending("GENCONS\n MAX g"), 12, "general constraints"),
        (ending("QCMATRIX cup\n x x 1"), 12, "did you mean 'cap'"),
        (ending("QCMATRIX cap\n x y 1"), 13, "both triangles"),
        (ending("INDICATORS\n IF cap x 1"), 13, "must be a binary variable"),
        ("", 1, "empty"),
        ("Dear reader,\n", 1, "unknown MPS section"),
        ("\0\1\2\3\4", 1, "not a text file"),
    ],
)
def test_bad_files_are_refused_with_line_and_cause(read_text, text, line, cause):
    with pytest.raises(vb.InputError, match=cause) as caught:
        read_text("m.mps", text)
    assert caught.value.line == line and caught.value.path.endswith("m.mps")


def test_a_quadratic_row_is_not_halved(read_text):
    head = "NAME\nROWS\n N cost\n L disc\nCOLUMNS\n x cost -1\n y cost -1\nRHS\n rhs disc 3\n"
    problem = read_text("m.mps", head + "QCMATRIX disc\n x x 1\n x y 0.5\n y x 0.5\n y y 1\nENDATA\n")
    assert vb.solve(problem, engine="ode").objective == pytest.approx(-2)


def test_only_a_leading_sense_comment_counts_and_objsense_overrules_it(read_text):
    assert not read_text("m.mps", "*SENSE:Minimize\n" + BASE).maximize
    assert not read_text("m.mps", "* it makes sense: maximize later\n" + ending("*SENSE:Maximize")).maximize
    with pytest.warns(vb.ModelWarning, match="OBJSENSE contradicts"):
        assert not read_text("m.mps", "*SENSE:Maximize\nOBJSENSE MIN\n" + BASE).maximize


@pytest.mark.parametrize(("line", "hull"), [("UP b xx 3", (0, 3)), ("UP xx 3", (0, 3)), ("FR y xx", (-INF, INF))])
def test_a_column_only_under_bounds(read_text, line, hull):
    with pytest.warns(vb.ModelWarning, match="line 13: column 'xx' appears only under BOUNDS.*did you mean 'x'"):
        read = model_of(read_text("m.mps", ending(f"BOUNDS\n {line}")))
    assert (read.names, read.domains[2].hull) == (("x", "y", "xx"), hull)


@pytest.mark.filterwarnings("error::voltbound.ModelWarning")
def test_a_column_with_only_a_square(read_text):
    read = model_of(read_text("m.mps", ending("BOUNDS\n UP b z 3\nQUADOBJ\n z z 2")))
    assert read.program.quadratic.diagonal().tolist() == [0, 0, 2]


def test_a_set_with_a_space_in_its_name_makes_no_column(read_text):
    text = "ROWS\n N  cost\nCOLUMNS\n    12        cost      2\nBOUNDS\n FR my set    12\nENDATA\n"
    read = model_of(read_text("m.mps", text))
    assert (read.names, read.domains[0].hull) == (("12",), (-INF, INF))


def test_repeated_quadratic_entries_add(read_text):
    head = "NAME\nROWS\n N cost\n L disc\nCOLUMNS\n x cost -1\nRHS\n rhs disc 36\n"
    problem = read_text("m.mps", head + "QCMATRIX disc\n x x 2\n x x 2\nENDATA\n")
    assert vb.solve(problem, engine="ode").objective == pytest.approx(-3)
    with pytest.warns(vb.ModelWarning, match="line 14: .*the values are added"):
        assert model_of(read_text("m.mps", ending("QUADOBJ\n x x 1\n x x 2"))).program.quadratic[0, 0] == 3
