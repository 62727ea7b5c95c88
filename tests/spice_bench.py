"""Run a subcircuit in the ngspice program: as its file stands, or as voltbound translates it."""

import os
import shutil
import subprocess

import numpy as np

from voltbound.formats.spice.parts import read_part

CELSIUS = 60  # not 27, so that temperature coefficients show
SWEEP = "dc vin -2.95 3.05 0.1"  # the steps miss the corners of the curves
RAMP = "tran 10n 10u 0 10n"  # of the input from 0, at one volt a microsecond


def library(folder, body, rest=""):
    """A file with the subcircuit `part`. Its pin a is driven, b is at 0.3 V, and out has a load of 1 kilohm."""
    (path := folder / "part.lib").write_text(f"* made up\n.subckt part a b vp vn out\n{body}\n.ends\n{rest}\n", "utf-8")
    return path


def translated(path, analysis=SWEEP):
    """The input and the output. ngspice has no code models here, as in voltbound's own process."""
    (definition,) = read_part(path, "part", "amplifier_model").definitions
    return _run(path.parent, definition, analysis, "", {"SPICE_SCRIPTS": str(path.parent)})


def native(path, behaviour, analysis=SWEEP):
    return _run(path.parent, f".include {path.name}", analysis, f"set ngbehavior={behaviour}\n", {})


def _run(folder, definition, analysis, settings, environment):
    (folder / ".spiceinit").write_text(settings)
    (folder / "spinit").write_text("* Nothing is loaded.\n")
    (table := folder / "table.txt").unlink(missing_ok=True)
    sources = "vin a 0 dc 0 pwl(0 0 10u 10)\nvb b 0 0.3\nvp vp 0 5\nvn vn 0 -5\nrload out 0 1k"
    (folder / "deck.cir").write_text(
        f"bench\n{sources}\nxu1 a b vp vn out part\n{definition}\n.options temp={CELSIUS} reltol=1e-6 method=gear\n"
        f".control\n{analysis}\nwrdata table.txt v(a) v(out)\nquit\n.endc\n.end\n"
    )
    command = [shutil.which("ngspice"), "-b", "deck.cir"]
    ran = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, timeout=60)
    assert table.exists(), ran.stderr.decode(errors="replace")
    return np.loadtxt(table, usecols=(1, 3), unpack=True)
