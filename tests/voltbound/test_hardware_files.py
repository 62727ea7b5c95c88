import json
import re

import pytest

from tests.programs import EXAMPLES
from voltbound.arguments import hardware_of
from voltbound.circuits.hardware.data_sheet import PARAMETERS, PART_MODELS
from voltbound.circuits.hardware.presets import PRESETS

BAKERY = EXAMPLES / "bakery.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_changes_its_base(tmp_path, encoding):
    path = tmp_path / "my board.toml"
    path.write_text('version = 1\r\nBase = "Bench"\r\nadc_bits = 10\r\namplifier_gain = inf\r\n', encoding=encoding)
    hardware = hardware_of(path)
    assert (hardware.name, hardware.adc_bits, hardware.dac_bits, hardware.amplifier_gain) == (str(path), 10, 12, 1e999)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2", "reads version 1"),
        ("tolerence = 0.01", "did you mean 'tolerance'"),
        ("tolerance = nan", "from 0 to 0.5"),
        ("tolerance = 1", "from 0 to 0.5"),
        ('tolerance = "1%"', "found '1%'"),
        ("tolerance = true", "found True"),
        ("adc_bits = 8.5", "whole number"),
        ("resistance = inf", "resistance must be"),
        ('diode = "zener"', "ideal, drop, junction"),
        ('base = ["bench"]', "base must be"),
        ("adc_figure_of_merit = 1e-14", "needs a finite adc_bits"),
        ("amplifier_power_per_hertz = 1e-9", "needs a finite amplifier_bandwidth"),
        ("matching_cost = 1", "needs a tolerance"),
        ("adjust = 1.01", "must be a table"),
        ("adjust = { R1 = 0 }", "the factor of 'R1' must be"),
        ("[adc]\nbits = 8", "no tables"),
        ("leak 3", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(run, tmp_path, text, cause):
    (path := tmp_path / "board.toml").write_text(f"# a board\n{text}\n")
    code, out, err = run("solve", BAKERY, "--hardware", path)
    assert (code, out) == (2, "")
    assert f"{path}, line 2: " in err and cause in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--hardware", "benh"], "did you mean 'bench'"),
        (["--hardware", "absent.toml"], "cannot read"),
        (["--hardware", "bench", "--engine", "highs"], "digital solver"),
        (["--seed", "-1"], "seed must be"),
    ],
)
def test_bad_flags(run, flags, cause):
    code, _, err = run("solve", BAKERY, *flags)
    assert code == 2 and cause in err


def test_the_hardware_file_is_never_overwritten(run, tmp_path):
    (path := tmp_path / "board.toml").write_text("leak = 0.01\n")
    assert run("solve", BAKERY, "--hardware", path, "--solution", path)[0] == 2
    assert path.read_text() == "leak = 0.01\n"


def test_modelled_figures_are_labelled_and_kept_apart(run):
    answer = json.loads(run("solve", BAKERY, "--hardware", "bench", "--seed", 3, "--json")[1])
    assert (answer["hardware"], answer["seed"]) == ("bench", 3)
    assert answer["passes"] > 1 and answer["modelled_seconds"] > 0 and answer["modelled_joules"] > 0
    assert re.search(r"^modelled +[\d.]+ µs and [\d.]+ µJ", run("solve", BAKERY, "--hardware", "bench")[1], re.M)


def test_the_manual_lists_every_parameter_with_its_preset_values():
    rows = re.findall(
        r"^\| `(\w+)` \| (\S+) \| (\S+) \| (\S+) \| (\S+) \| (\S+) \|",
        (EXAMPLES.parent / "docs/reference/hardware.md").read_text(),
        re.M,
    )
    listed = {name: values for name, *values in rows if name in PARAMETERS}
    assert listed.keys() == PARAMETERS.keys() - {*PART_MODELS, "spice_options", "adjust"}
    for name, values in listed.items():
        assert [getattr(preset, name) for preset in PRESETS.values() if preset.name != "fabricated"] == [
            value if name in ("diode", "resistor_series", "controller") else float(value) for value in values
        ]
