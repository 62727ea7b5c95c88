"""The same model, saved as people and their programs save it."""

import bz2
import csv
import gzip
import re
import zipfile

import openpyxl
import pytest

import voltbound as vb
from tests.programs import EXAMPLES, code_of
from voltbound.models.problem import model_of

pytestmark = pytest.mark.filterwarnings("ignore::voltbound.ModelWarning")

# Each sample, a name in it, and its keywords.
SAMPLES = {
    "knapsack.mps": ("bridge", r"^[A-Z]+|MAX|MARKER|INTORG|INTEND| [NL] | BV "),
    "blend.lp": ("maize", r"Minimize|Subject To|Bounds|End"),
    "channels.toml": (None, r"^m..imize|\[variables\]|\[constraints\]|\bmin\b|\bmax\b|log|exp"),
    "bakery.toml": ("bread", r"^maximize|\[\w+\]|\bmin\b|\bmax\b"),
    "gravel.graphml": (None, r"directed|(?<=attr.name=\")\w+"),
    "units.csv": (None, r"^unit.*"),
    "economy.csv": (None, r"^sector|final_demand"),
    "hydro.cor": (None, r"^[A-Z]+"),
}
SAVERS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16 with no mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "next line": lambda text: text.replace("\n", "\x85").encode(),
    "line separator": lambda text: text.replace("\n", "\u2028").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "tabs": lambda text: re.sub(r"(?m)^ +|  +", "\t", text).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def saved(tmp_path, name, change):
    (folder := tmp_path / "my modèls").mkdir(exist_ok=True)
    for file in EXAMPLES.glob(f"{name.partition('.')[0]}.*"):
        (folder / f"a {file.name.upper()}").write_bytes(change(file.read_text()))
    return vb.read(folder / f"a {name.upper()}")


@pytest.mark.parametrize("name", SAMPLES)
def test_the_way_of_saving_changes_nothing(tmp_path, name):
    def other_case(text):
        return re.sub(SAMPLES[name][1], lambda found: found[0].swapcase(), text, flags=re.M).encode()

    for way, change in (SAVERS | {"letter case": other_case}).items():
        assert code_of(saved(tmp_path, name, change)) == code_of(vb.read(EXAMPLES / name)), way


@pytest.mark.parametrize("name", [*SAMPLES, "hydro.smps"])
def test_files_packed_by_bzip2(tmp_path, name):
    for file in EXAMPLES.glob(f"{name.partition('.')[0]}.*"):
        (tmp_path / f"{file.name}.bz2").write_bytes(bz2.compress(file.read_bytes()))
    (tmp_path / "hydro.smps.bz2").write_bytes(bz2.compress(b"hydro.cor\nhydro.tim\nhydro.sto\n"))
    assert code_of(vb.read(tmp_path / f"{name}.bz2")) == code_of(vb.read(EXAMPLES / name.replace("smps", "cor")))


@pytest.mark.parametrize("name", [name for name, (word, _) in SAMPLES.items() if word])
@pytest.mark.parametrize(
    ("word", "encoding"),
    [("crème", "utf-8"), ("cre\u0300me", "utf-8"), ("Müsli", "cp1252"), ("пшеница_озимая", "cp1251")],
)
def test_accents_and_code_pages(tmp_path, name, word, encoding):
    old, key = SAMPLES[name][0], f'"{word}"' if name.endswith("toml") else word

    def renamed(text):
        return re.sub(rf"(?m)^{old}", key, text).replace(old, word).encode(encoding)

    problem, plain = saved(tmp_path, name, renamed), vb.read(EXAMPLES / name)
    assert problem.names == tuple(word if own == old else own for own in plain.names)
    assert vb.solve(problem, engine="highs").objective == vb.solve(plain, engine="highs").objective


def test_a_declared_encoding_is_followed(read_text):
    graph = '<graph edgedefault="directed"><node id="Łódź"/><node id="b"/><edge source="Łódź" target="b"/></graph>'
    text = f'<?xml version="1.0" encoding="ISO-8859-2"?><graphml>{graph}</graphml>'
    assert read_text("g.graphml", text.encode("iso-8859-2")).names == ("Łódź->b",)


def test_smps_names_may_hold_spaces_in_fixed_columns(tmp_path):
    def line(kind, *fields):
        return f" {kind:2} " + "".join(
            f"{field:{width}}" for field, width in zip(fields, (10, 10, 15, 10, 12), strict=False)
        )

    core = ["NAME", "ROWS", line("N", "cost"), line("L", "the cap"), line("G", "the need"), "COLUMNS"]
    core += [line("", "buy now", "cost", "1", "the cap", "1"), line("", "buy now", "the need", "1")]
    core += [line("", "buy late", "cost", "3", "the need", "1"), "RHS", line("", "rhs", "the cap", "9")]
    periods = ["TIME", "PERIODS", line("", "buy now", "the cap", "ONE"), line("", "buy late", "the need", "TWO")]
    draws = ["STOCH", "INDEP DISCRETE", *(line("", "rhs", "the need", need, "TWO", "0.5") for need in ("4", "12"))]
    for suffix, lines in (("cor", core), ("tim", periods), ("sto", draws)):
        (tmp_path / f"m.{suffix}").write_text("\n".join([*lines, "ENDATA"]))
    assert vb.solve(vb.read(tmp_path / "m.cor"), engine="ode").objective == pytest.approx(9 + 0.5 * 3 * 3)


def workbook(path, name, edit=lambda book: None):
    book = openpyxl.Workbook()
    book.active.append(["Notes, on a sheet of their own", "and more"])
    sheet = book.create_sheet("model")
    sheet.append(["A title"])
    sheet.append([])
    for row in csv.reader((EXAMPLES / name).read_text().splitlines()):
        sheet.append([None, *(float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None for cell in row)])
    edit(book)
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["units.csv", "economy.csv"])
def test_tables_from_spreadsheets(tmp_path, name):
    def european(text):
        rows = csv.reader(text.splitlines())
        cells = ([f'"{cell.replace(".", ",")}"' for cell in (row[0], *row[:0:-1])] for row in rows)
        return "\n".join(["sep=;", "A title;;", *map(";".join, cells)]).encode("cp1252")

    plain = code_of(vb.read(EXAMPLES / name))
    assert code_of(saved(tmp_path, name, european)) == plain
    assert code_of(vb.read(workbook(tmp_path / "book.XLSX", name))) == plain


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (
            lambda book: book["model"].cell(book["model"].max_row, 4, "=1+1"),
            r"line \d+: the formula in D\d+ has no stored",
        ),
        (lambda book: book["model"].cell(book["model"].max_row, 4, "#DIV/0!"), r"line \d+: pmax .* expected a number"),
        (lambda book: book.copy_worksheet(book["model"]), "both hold a table"),
        (lambda book: book.remove(book["model"]), "expected the header"),
    ],
)
def test_a_doubtful_workbook_is_refused(tmp_path, edit, cause):
    with pytest.raises(vb.InputError, match=cause):
        vb.read(workbook(tmp_path / "book.xlsx", "units.csv", edit))


def test_a_no_break_space_in_a_workbook_is_a_space(tmp_path):
    path = workbook(tmp_path / "book.xlsx", "units.csv", lambda book: book["model"].cell(4, 2, "coal\xa01"))
    assert vb.read(path).names == ("coal 1", "coal 2", "gas", "oil")


def test_a_workbook_and_a_text_are_not_taken_for_each_other(tmp_path, read_text):
    with pytest.raises(vb.InputError, match="zip archive or workbook"):
        vb.read(workbook(tmp_path / "book.csv", "units.csv"))
    with pytest.raises(vb.InputError, match=r"text\.xlsx: this is not a readable"):
        read_text("text.xlsx", "unit,pmin\n")
    zipfile.ZipFile(tmp_path / "empty.xlsx", "w").close()
    with pytest.raises(vb.InputError, match="not a readable"):
        vb.read(tmp_path / "empty.xlsx")


@pytest.mark.parametrize(
    ("separator", "limit", "slope", "largest"),
    [
        (";", "1,200", "0,5", 1.2),
        (";", "1.200", "0.5", 1.2),
        (";", "1.200", "0,5", None),
        (";", "1,200", "0.5", None),
        ("\t", "1,200", "2", None),
    ],
)
def test_a_thousands_separator_is_never_guessed(read_text, separator, limit, slope, largest):
    text = f"unit;pmin;pmax;a;b;c\nu;0;{limit};0;{slope};0\n".replace(";", separator)
    if largest:
        assert model_of(read_text("u.csv", text)).domains[0].hull == (0, largest)
    else:
        with pytest.raises(vb.InputError, match=r"line 2: pmax.*ambiguous"):
            read_text("u.csv", text)


def with_second_row(name, row):
    return (EXAMPLES / name).read_text().replace("\n", f"\n{row}\n", 1)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("units.csv", ",MW,MW,$/MW^2h,$/MWh,$/h,$/h,1/MW,MW"),
        ("units.csv", "[-],[MW],[MW],[€/MW²],[€/MW],[€],[€],[rad/MW],"),
        ("units.csv", "-,-,-,-,-,-,-,-,"),
        ("units.csv", "plant,MW,MW"),
        ("economy.csv", "unit,t/t,t/t,t/t,t/t,1000 t,10^3 t"),
    ],
)
def test_a_row_of_units_under_the_header(read_text, name, row):
    assert code_of(read_text(name, with_second_row(name, row))) == code_of(vb.read(EXAMPLES / name))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (",kW,MW", "pmin uses kW and pmax uses MW"),
        (",MW,MW,,$/kWh", "pmax uses MW and b uses kW"),
        (",MW,MW,,,,,deg/MW", "convert it to radians"),
        ("gas,n/a,n/a,-,-,-", "pmin of unit 'gas'"),
        ("gas,50 MW,90 MW", "pmin of unit 'gas'"),
        (",50,90,0,1,0", "no name"),
    ],
)
def test_units_that_need_converting_and_damaged_data_are_refused(read_text, row, cause):
    with pytest.raises(vb.InputError, match=f"line 2: .*{cause}"):
        read_text("units.csv", with_second_row("units.csv", row))


def test_headings_with_mixed_units_get_a_warning(read_text):
    with pytest.warns(vb.ModelWarning, match="line 1: .*pmin uses kW and pmax uses MW"):
        read_text("u.csv", "unit,pmin (kW),pmax [MW],a,b,c\nu,0,9,0,1,0\n")
