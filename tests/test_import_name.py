"""The package claims no import name but its own."""

import subprocess
import sys

from tests.programs import EXAMPLES

PROGRAM = """
import sys, circuits, analog, digital, voltbound as vb
result = vb.solve(vb.read(sys.argv[1]), engine=sys.argv[2])
print(result.status, result.engine, circuits.MINE, analog.MINE, digital.MINE)
"""


def test_a_users_own_modules_may_bear_the_names_of_our_folders(analog_engine, tmp_path):
    for name in ("circuits", "analog", "digital"):
        (tmp_path / f"{name}.py").write_text("MINE = 1\n")
    command = [sys.executable, "-c", PROGRAM, EXAMPLES / "blend.lp", analog_engine]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert printed.split() == [
        "optimal",
        analog_engine,
        "1",
        "1",
        "1",
    ]
