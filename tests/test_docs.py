"""Every example in the README and the docs runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import voltbound as vb
from tests.programs import EXAMPLES

ROOT = EXAMPLES.parent


def blocks(language):
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    return [
        pytest.param(text, id=page.name)
        for page in pages
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
        if not text.startswith("make")
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples(code):
    names = {}
    exec(code, names)
    assert names["result"].status == "optimal" if "result" in names else "assert " in code


@pytest.mark.parametrize("text", blocks("toml"))
def test_model_and_hardware_examples(text, tmp_path):
    (path := tmp_path / "example.toml").write_text(text)
    if "[variables]" in text:
        assert vb.solve(vb.read(path), engine="ode").status == "optimal"
    else:
        assert vb.solve(vb.read(EXAMPLES / "bakery.toml"), hardware=path).status == "optimal"


@pytest.mark.parametrize("commands", blocks("sh"))
def test_shell_examples(ngspice, commands, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(["sh", "-ec", commands], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True)
    assert run.returncode == 0, run.stderr
