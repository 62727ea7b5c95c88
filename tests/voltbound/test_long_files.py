"""Long plain sections are parsed at once, and must read just as they do line by line."""

import math
import warnings

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import code_of
from voltbound.formats.lp import sections
from voltbound.formats.mps import reader

SLIPS = ["", "x", "1e999", "nan", "-", "<=", "c3", "r2", "r2:", "'MARKER'", "\n", "free", "1,5", "+ 3", "$", "End"]


@pytest.fixture(scope="module", params=[".mps", ".lp"])
def long_file(request, tmp_path_factory):
    rng, highs = np.random.default_rng(0), highspy.Highs()
    highs.silent()
    for j in range(200):
        highs.addCol(rng.normal(), -rng.random() * (j % 2), rng.choice([np.inf, 7.5]), 0, [], [])
    for i in range(300):
        lower, upper = [(-np.inf, rng.random()), (-rng.random(), np.inf), (1, 1)][i % 3]
        highs.addRow(lower, upper, 3, rng.choice(200, 3, replace=False), rng.normal(size=3))
    highs.writeModel(str(path := tmp_path_factory.mktemp("long") / f"model{request.param}"))
    return path


def outcome(path, shortest):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        patch.setattr(reader, "_SHORTEST_RUN", shortest)
        patch.setattr(sections, "_SHORTEST_PLAIN", shortest)
        try:
            return code_of(vb.read(path)), [str(note.message) for note in notes]
        except vb.InputError as error:
            return str(error)


def test_a_plain_file_is_read_at_once(long_file, monkeypatch):
    expected = outcome(long_file, math.inf)
    monkeypatch.setattr("voltbound.formats.lp.reader._LpReader._read_section", None)
    runs, parse = [], reader.parse_pairs
    monkeypatch.setattr(reader, "parse_pairs", lambda *text: runs.append(parse(*text)) or runs[-1])
    assert outcome(long_file, 2000) == expected and (any(runs) or long_file.suffix == ".lp")


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(SLIPS))
def test_a_slip_has_the_same_effect_either_way(long_file, seed, slip):
    words = long_file.read_text().split(" ")
    words[np.random.default_rng(seed).choice([k for k, word in enumerate(words) if word])] = slip
    (changed := long_file.with_stem("changed")).write_text(" ".join(words))
    assert outcome(changed, 2000) == outcome(changed, math.inf)
