"""Every release's names, flags, program and stored files still work. The other files here are never edited."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_every_release_is_kept():
    run = subprocess.run([sys.executable, Path(__file__).with_name("check.py")], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert [line.split(":")[0] for line in run.stdout.splitlines() if "its program runs" in line] == [
        "5bce433",
        "bbcdf50",
    ]
