"""mypy and import-linter see all four folders, though three of them are reached through links."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
# A module of each folder, and one above it.
PLANTED = {
    "circuits.text": "analog.machine",
    "analog.board.meter": "digital.errors",
    "digital.clock": "results.text",
    "parsing.words": "cli.common",
}


@pytest.fixture
def check(tmp_path):
    def run(tool, fault):
        for folder in ("voltbound", "digital", "analog", "circuits"):
            shutil.copytree(ROOT / folder, tmp_path / folder, True, shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", ".importlinter"):
            shutil.copy(ROOT / name, tmp_path)
        for module, above in PLANTED.items():
            with (tmp_path / "voltbound" / f"{module.replace('.', '/')}.py").open("a") as source:
                source.write(fault.format(above))
        done = subprocess.run([Path(sys.executable).with_name(tool)], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 1, done.stdout + done.stderr
        return done.stdout

    return run


def test_a_type_error_in_any_folder_is_found(check):
    faulty = re.findall(r"^(?:voltbound/)?(\S+)\.py:\d+: error", check("mypy", "planted: int = 'text'\n"), re.MULTILINE)
    assert {path.replace("/", ".") for path in faulty} == set(PLANTED)


def test_an_upward_import_in_any_folder_is_found(check):
    report = " ".join(check("lint-imports", "import voltbound.{}\n").split())
    for module, above in PLANTED.items():
        assert f"voltbound.{module} -> voltbound.{above}" in report
