import os
import re
import shutil
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

import voltbound as vb
from voltbound.analog.spice.library import find_library
from voltbound.circuits.families import family_named, family_names
from voltbound.cli import main

# Hypothesis also draws the constants that it finds in our source, so that any edit would change every test's examples.
assert callable(providers._get_local_constants)
providers._get_local_constants = lambda: providers._local_constants

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if "ngspice" in item.fixturenames or any(isinstance(value, str) and value == "spice" for value in parameters):
            item.add_marker("spice")
            if item.get_closest_marker("slow_on_spice"):
                item.add_marker("slow")


@pytest.fixture(scope="session")
def ngspice():
    if find_library() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ngspice is not installed")


@pytest.fixture(params=["spice", "ode", "highs"], scope="module")
def engine(request):
    if request.param == "spice":
        request.getfixturevalue("ngspice")
    return request.param


@pytest.fixture(params=["spice", "ode"], scope="module")
def analog_engine(request):
    if request.param == "spice":
        request.getfixturevalue("ngspice")
    return request.param


@pytest.fixture(params=["voltage", "current"], scope="module")
def form(request):
    return request.param


@pytest.fixture(scope="module")
def dennis(form):
    return family_named(form)


@pytest.fixture(params=family_names(), scope="module")
def family(request):
    return family_named(request.param)


@pytest.fixture
def read_text(tmp_path):
    def read(name, text):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return vb.read(path)

    return read


@pytest.fixture
def run(capsys, monkeypatch):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["voltbound", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return call


@pytest.fixture
def run_deck(ngspice, tmp_path):
    def run(deck):
        (tmp_path / "deck.cir").write_text(deck)
        command = [shutil.which("ngspice"), "-b", "deck.cir"]
        output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True, timeout=60).stdout
        (value,) = re.findall(r"^objective = (\S+)$", output, re.MULTILINE)
        return float(value)

    return run
