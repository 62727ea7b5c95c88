"""Damaged and oversized files end in InputError, and nothing else."""

import bz2
import gzip
import math
import os
import re
import tracemalloc
import zipfile
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import EXAMPLES, code_of
from voltbound.arguments import hardware_of
from voltbound.digital.model import size_limits
from voltbound.formats.solution import read_solution

pytestmark = pytest.mark.filterwarnings("ignore::voltbound.ModelWarning")

SAMPLES = {
    file.name: file.read_text()
    for file in sorted(EXAMPLES.glob("*.*"))
    if file.suffix not in (".py", ".hardware", ".ipynb") and file.name != "cart-steps.csv"
}
SAMPLES["board.toml"] = 'version = 1\nbase = "bench"\nname = "mine"\ntolerance = 0.02\ndiode = "drop"\nadc_bits = 10\n'
SAMPLES["hydro.smps"] = "* an index\nhydro.cor\nhydro.tim\nhydro.sto\n"
SAMPLES["measured.csv"] = "unit;pmin;pmax;a;b;c\n-;MW;MW;$/MW^2;$/MW;$\nA;1;5;0,1;2;3\n"
SAMPLES["names.lp"] = """\\* p *\\
Maximize
OBJ: bin + 2 end - t:1 + f((1,2),0) - [ t:1 ^ 2 ] / 2
Subject To
(85): 2 bin + end + f((1,2),0) <= 7
cap:1: end - t:1 >= -3
Bounds
 0 <= bin <= 9
 bin <= 4
 t:1 free
Generals
bin
end
End
"""
SAMPLES["sections.mps"] = """*SENSE:Maximize
NAME
ROWS
 N cost
 L disc
 E mix
COLUMNS
 x cost 1 mix 1
RHS
 rhs disc 4 disc 4
RANGES
 rng mix 3 cost 1
BOUNDS
 UP b x 3
 FR b y
 SC b z 2
QUADOBJ
 y y -1
QCMATRIX disc
 x x 0.5
 x x 0.5
ENDATA
"""
NASTY = [
    *"()[]{}\"'<>=:;,*^/\\$#-+.\n\t\0 0é",
    "nan",
    "inf",
    "-inf",
    "1e999",
    "1e-999",
    "1e308",
    "-1",
    "9" * 400,
    "true",
    "[]",
    "{}",
]
NASTY += ["RHS", "BOUNDS", "RANGES", "ENDATA", "End", "free", "SC", "BL", "UP", "FX", "\u0663", "\u00b2", "\u2028"]
EDITS = st.tuples(
    st.sampled_from(["drop", "put", "swap", "copy", "cut", "twice"]), st.integers(0, 10**6), st.sampled_from(NASTY)
)


def mutated(text, edits):
    for kind, number, word in edits:
        parts = text.splitlines(True) if kind == "twice" else re.findall(r"[\w.]+|\s+|.", text)
        k, other = (n % len(parts) if parts else 0 for n in (number, number // 997))
        here, there = parts[k : k + 1], parts[other : other + 1]
        middle = {"drop": [], "put": [word, *here], "swap": [word], "copy": there, "twice": here * 2}.get(kind, [])
        text = "".join(parts[:k] + middle + (parts[k + 1 :] if kind != "cut" else []))
    return text


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "60")))
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_a_damaged_file_is_read_or_refused_by_name(folder, name, edits):
    for other in SAMPLES:
        if other.partition(".")[0] == name.partition(".")[0]:
            (folder / other).write_text(mutated(SAMPLES[name], edits) if other == name else SAMPLES[other])
    try:
        problem = hardware_of(folder / name) if name == "board.toml" else vb.read(folder / name)
    except vb.InputError as error:
        assert error.path.startswith(str(folder))
        return
    if name != "board.toml":
        with suppress(vb.InputError):
            vb.solve(problem, engine="ode", time_limit=0.02, demand=850 if name == "units.csv" else None).to_dict()


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "30")))
@given(
    st.sampled_from(["utf-8", "utf-16", "utf-32-be"]), st.integers(0, 10**6), st.integers(0, 9), st.binary(max_size=6)
)
def test_a_file_with_damaged_bytes_is_read_or_refused_by_name(folder, name, encoding, place, lost, noise):
    for other in SAMPLES:
        if other.partition(".")[0] == name.partition(".")[0]:
            (folder / other).write_text(SAMPLES[other])
    data = SAMPLES[name].encode(encoding)
    place %= len(data)
    (folder / name).write_bytes(data[:place] + noise + data[place + lost :])
    try:
        hardware_of(folder / name) if name == "board.toml" else vb.read(folder / name)
    except vb.InputError as error:
        assert error.path.startswith(str(folder)) and error.cause


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_damaged_compressed_data_is_never_misread(tmp_path, compress):
    data, path = compress(SAMPLES["blend.lp"].encode()), tmp_path / "m.lp"
    plain = code_of(vb.read(EXAMPLES / "blend.lp"))
    for place in range(len(data)):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :]):
            path.write_bytes(damaged)
            with suppress(vb.InputError):
                assert code_of(vb.read(path)) == plain


@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "30")))
@given(st.sampled_from(["worksheets/sheet1", "workbook", "styles"]), st.lists(EDITS, min_size=1, max_size=2))
def test_a_damaged_workbook_is_read_or_refused_by_name(folder, part, edits):
    book, path = openpyxl.Workbook(), folder / "book.xlsx"
    for row in (["unit", "pmin", "pmax", "a", "b", "c"], ["A", 1, 5, 0.1, 2, 3]):
        book.active.append(row)
    book.save(folder / "whole.xlsx")
    with zipfile.ZipFile(folder / "whole.xlsx") as whole, zipfile.ZipFile(path, "w") as archive:
        for name in whole.namelist():
            text = whole.read(name).decode()
            archive.writestr(name, mutated(text, edits) if name == f"xl/{part}.xml" else text)
    try:
        vb.read(path)
    except vb.InputError as error:
        assert error.path == str(path) and error.cause


@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "30")))
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_a_damaged_solution_is_read_or_refused_by_line(folder, edits):
    (path := folder / "start.sol").write_bytes(mutated("# a start\n=obj= 3.5\nx 1.5\ncoal 1 -2e3\n", edits).encode())
    try:
        assert all(map(math.isfinite, read_solution(path)[0].values()))
    except vb.InputError as error:
        assert error.path == str(path) and error.line


@pytest.mark.parametrize("suffix", ["mps", "lp", "toml", "cor", "smps", "graphml", "csv", "xlsx", "mps.gz"])
@pytest.mark.parametrize(
    "data", [b"", b" \n", bytes(range(256)), b"\x1f\x8b\x08\x00abc", b"\xff\xfe\x00", b"Dear reader,\nhello.\n"]
)
def test_empty_binary_and_prose_files(run, tmp_path, suffix, data):
    (path := tmp_path / f"m.{suffix}").write_bytes(data)
    code, out, err = run("solve", path)
    assert (code, out) == (2, "") and err.splitlines()[-1].startswith(f"error: {path}")


def refused_lightly(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(vb.InputError, match=cause):
            vb.read(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_the_size_of_a_file_is_limited_after_decompression_too(tmp_path):
    with (tmp_path / "big.mps").open("wb") as file:
        file.truncate(size_limits.FILE_BYTES + 1)
    refused_lightly(tmp_path / "big.mps", "larger than the limit of 256 MiB")
    (tmp_path / "bomb.lp.gz").write_bytes(gzip.compress(b" " * 2**24) * 100)
    refused_lightly(tmp_path / "bomb.lp.gz", "once it is decompressed")
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for k in range(17):
            archive.writestr(f"xl/part{k}.xml", b" " * 2**24)
    refused_lightly(tmp_path / "bomb.xlsx", "once it is decompressed")


@pytest.mark.parametrize(
    "name", ["knapsack.mps", "blend.lp", "turbines.toml", "economy.csv", "gravel.graphml", "hydro.cor"]
)
def test_every_reader_counts_its_nonzeros_first(monkeypatch, name):
    monkeypatch.setattr(size_limits, "NONZEROS", 8)
    with pytest.raises(vb.InputError, match=f"{name}.*nonzeros, and the limit is 8"):
        vb.read(EXAMPLES / name)


def test_a_small_file_cannot_expand_past_the_limit(tmp_path):
    names = [f"x{j}" for j in range(4000)]
    variables = "".join(f"{name} = {{}}\n" for name in names)
    (tmp_path / "square.toml").write_text(f'minimize = "({"+".join(names)})^2"\n[variables]\n{variables}')
    refused_lightly(tmp_path / "square.toml", "line 1: .*this product, multiplied out, would have about 16,000,000")
    (tmp_path / "ragged.csv").write_text(f"sector,{','.join(names)},final_demand\n" + "\n".join(names))
    refused_lightly(tmp_path / "ragged.csv", "nonzeros, and the limit")


@pytest.mark.parametrize("shape", ["({})", "sin({})", "-{}", "{}*x", "x^{}", "abs(1+{})"])
def test_nesting_works_up_to_its_limit(read_text, shape):
    def nested(depth):
        text = "x"
        for _ in range(depth):
            text = shape.format(text)
        return read_text("deep.toml", f'minimize = "{text}"\n[variables]\nx = {{ min = 0.5, max = 1 }}')

    with pytest.raises(vb.InputError, match="line 1: the expression is nested more than 100 deep"):
        nested(5000)
    assert vb.solve(nested(size_limits.NESTING), engine="ode").status == "optimal"


def test_deep_xml_and_toml(read_text):
    with pytest.raises(vb.InputError, match="nested more than 100"):
        read_text("deep.graphml", "<a>" * 10**5)
    with pytest.raises(vb.InputError, match="nested too deeply"):
        read_text("deep.toml", "a = " + "[" * 10**5)


def test_no_name_reaches_ngspice_as_a_directive(run_deck, tmp_path):
    attack = "a\n.control\nshell touch struck\n.endc\n*# shell touch struck `touch struck` $x {y}"
    problem = vb.Problem.from_arrays([1], [[1]], 2, names=[attack], row_names=[attack])
    for network in ("voltage", "opamp"):
        deck = vb.netlist(problem, network=network, hardware={"base": "precision", "name": attack})
        assert run_deck(deck) == pytest.approx(2, rel=0.02)
        assert all(line.startswith("* ") for line in deck.splitlines() if "touch" in line)
    assert not (tmp_path / "struck").exists()
