"""A board behind a port: the protocol, the emulator, a solve through both, and the self-test."""

import csv
import json
import re
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

import voltbound as vb
from voltbound.analog.serial import link
from voltbound.analog.serial.driver import Driver
from voltbound.analog.serial.protocol import Line, parsed
from voltbound.analog.serial.selftest import examine
from voltbound.analog.serial.terminal import PseudoTerminal
from voltbound.circuit_tools.bring_up import emulator_of

ROOT = Path(__file__).parents[2]
BAKERY, TURBINES = (ROOT / "examples" / f"{name}.toml" for name in ("bakery", "turbines"))
OPTIMA = {BAKERY: 13.7, TURBINES: 257.8595}


@pytest.fixture
def serve():
    """Answer on a new pseudo-terminal, and give its engine."""
    with ExitStack() as stack:

        def start(answer):
            terminal, stop = stack.enter_context(closing(PseudoTerminal())), threading.Event()
            (thread := threading.Thread(target=terminal.serve, args=(answer, stop.is_set))).start()
            stack.callback(thread.join)
            stack.callback(stop.set)
            return f"serial:{terminal.path}"

        yield start


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(link, "PATIENCE", (0.02, 0.05, 0.1, 2.0))


class Wire:
    """A port that is joined straight to an emulator."""

    def __init__(self, emulator):
        self.emulator, self.reply, self.in_waiting = emulator, b"", 0

    def write(self, data):
        self.reply = self.emulator.answer(data)

    def read(self, size):
        reply, self.reply = self.reply, b""
        return reply


def board(model, *faults, **options):
    return emulator_of(vb.read(model), faults=faults, **options)


def solve(model, engine, **options):
    return vb.solve(vb.read(model), engine=engine, hardware="bench", **options)


def findings(model, *faults, **options):
    emulator = board(model, *faults, **options)
    return examine(Driver(link.Link(Wire(emulator)), emulator.design))


def test_the_manual_shows_what_the_emulator_answers():
    emulator, page = board(BAKERY), (ROOT / "docs/guides/serial.md").read_text("utf-8")
    exchanges = re.findall(r"^> (.*)\n< (.*)$", page, re.MULTILINE)
    assert len(exchanges) == 5
    for request, reply in exchanges:
        shown, given = parsed(reply.encode()), parsed(emulator.answer(request.encode()))
        assert shown[:2] == given[:2] and len(shown.fields) == len(given.fields)


def test_any_changed_character_spoils_a_line():
    raw = bytes(line := Line(12, "DAC", ("0", "-5", "17")))
    assert parsed(raw) == parsed(raw[:-1] + b"\r\n") == line
    assert not any(parsed(raw[:k] + bytes([raw[k] ^ 1]) + raw[k + 1 :]) for k in range(len(raw) - 1))


def test_the_emulator_refuses_bad_requests():
    emulator = board(BAKERY)
    assert parsed(emulator.answer(b"\xff1 ID")) == Line(0, "NAK")
    for text in ("GO", "DAC 0 2048", "DAC 6 1 1", "DAC x 1", "SW 0 1", "SW 1 2", "RUN 0", "ADC 0 8", "ADC -1 1"):
        word, *fields = text.split()
        assert parsed(emulator.answer(bytes(Line(1, word, tuple(fields))))).word == "ERR"


def test_the_turbines_are_proven_and_the_time_is_measured(serve):
    result = solve(TURBINES, serve(board(TURBINES, seed=5).answer))
    assert result.status == "optimal" and result.objective == pytest.approx(OPTIMA[TURBINES])
    assert (result.engine, result.network, result.seed) == ("serial", "opamp", None)
    assert result.to_dict()["measured_seconds"] > 0 and "\nmeasured " in str(result)


def test_a_solver_identifies_its_board_once_and_releases_the_port(serve):
    emulator, heard = board(BAKERY, network="projection"), []
    engine = serve(lambda line: heard.append(parsed(line)) or emulator.answer(line))
    with vb.Solver(vb.read(BAKERY), engine=engine, hardware="bench", network="projection") as solver:
        assert [solver.solve(c=[3, cake]).objective for cake in (2, 1)] == pytest.approx([13.7, 11.8], rel=1e-5)
        with pytest.raises(vb.InputError, match="another program has it"):
            solve(BAKERY, engine)
    assert len({line for line in heard if line.word == "ID"}) == 1
    assert solve(BAKERY, engine, network="projection").proven


def test_a_wrong_board_is_refused(serve, run):
    engine = serve(board(BAKERY).answer)
    for command in ("solve", "selftest"):
        for model, hardware in ((TURBINES, "bench"), (BAKERY, "precision")):
            code, _, error = run(command, model, "--engine", engine, "--hardware", hardware)
            assert code == 2 and "the board holds the wiring" in error
    with pytest.raises(vb.InputError, match="speaks 'voltbound 2'"):
        solve(BAKERY, serve(lambda line: bytes(Line(parsed(line).number, "OK", ("voltbound", "2")))))


@pytest.mark.parametrize("fault", ["drop:20", "checksum:3", "resistor:R7:1.2"])
def test_slight_faults_are_recovered(serve, impatient, fault):
    result = solve(BAKERY, serve(board(BAKERY, fault).answer))
    assert result.status == "optimal" and result.objective == pytest.approx(OPTIMA[BAKERY], rel=1e-5)


@pytest.mark.parametrize(
    ("fault", "cause", "status"),
    [
        pytest.param("silent:400", "is silent", "feasible", marks=pytest.mark.slow),
        ("checksum:1", "is garbled", "unknown"),
        pytest.param("stuck:ADC4", "ADC4 is stuck", "unknown", marks=pytest.mark.slow),
        pytest.param("swap:DAC0:DAC1", r"DAC0 .* DAC1 .* swapped", "unknown", marks=pytest.mark.slow),
    ],
)
def test_grave_faults_end_the_solve_with_their_cause(serve, impatient, fault, cause, status):
    with pytest.warns(vb.ModelWarning, match=cause):
        result = solve(TURBINES, serve(board(TURBINES, fault).answer))
    assert result.status == status and re.search(cause, result.cause)
    assert result.bound is None or result.bound <= OPTIMA[TURBINES] + 1e-6


@pytest.mark.parametrize("fields", [("1",), ("9999",) * 7, ("\x1b[2J",) * 7])
def test_readings_that_are_no_codes_end_the_solve(serve, fields):
    emulator = board(BAKERY)

    def answer(raw):
        return bytes(Line(line.number, "OK", fields)) if (line := parsed(raw)).word == "ADC" else emulator.answer(raw)

    with pytest.warns(vb.ModelWarning, match="7 codes from -2048 to 2047"):
        result = solve(BAKERY, serve(answer))
    assert not result.proven and "\x1b" not in str(result)


def test_bad_input_has_its_cause(run, tmp_path, monkeypatch):
    (plain := tmp_path / "plain").write_text("")
    absent = ("solve", BAKERY, "--engine", f"serial:{tmp_path / 'absent'}")
    for arguments, cause in (
        ((*absent, "--hardware", "bench"), "No such file"),
        (absent, "dac_bits and adc_bits"),
        ((*absent, "--hardware", "bench", "--network", "current"), "built from op-amps"),
        ((*absent, "--hardware", "bench", "--jobs", 2), "no jobs"),
        (("solve", BAKERY, "--engine", "serial:loop://"), "path of a device"),
        (("selftest", BAKERY, "--engine", f"serial:{plain}"), "no serial device"),
        (("selftest", BAKERY, "--engine", "ode"), "needs a board"),
        (("emulate", BAKERY, "--fault", "melt"), "expected drop:N"),
        (("emulate", BAKERY, "--fault", "stuck:DAC7"), "DAC0 to DAC6"),
        (("emulate", BAKERY, "--fault", "swap:DAC0:ADC0"), "of one kind"),
        (("emulate", BAKERY, "--fault", "resistor:R99:2"), "R1 to R"),
        (("emulate", BAKERY, "--fault", "resistor:R1:nan"), "a factor from"),
    ):
        code, _, error = run(*arguments)
        assert code == 2 and cause in error
    with pytest.raises(vb.InputError, match="does not apply the hardware's adjust"):
        board(BAKERY, hardware={"base": "bench", "adjust": {"R1": 1.1}})
    monkeypatch.setitem(sys.modules, "serial", None)
    code, _, error = run(*absent, "--hardware", "bench")
    assert code == 2 and "needs pySerial" in error


@pytest.mark.parametrize(
    ("fault", "suspects"),
    [
        ("stuck:DAC3:2047", ("DAC3",)),
        ("stuck:ADC0:55", ("ADC0",)),
        ("stuck:SW2:1", ("SW2",)),
        ("swap:DAC4:DAC5", ("DAC4", "DAC5")),
        ("swap:ADC0:ADC1", ("ADC0", "ADC1")),
        ("swap:SW1:SW2", ("SW1",)),
    ],
)
def test_the_self_test_names_a_channel(fault, suspects):
    assert [each.suspects for each in findings(BAKERY, fault).faults] == [suspects]


def test_the_self_test_names_a_resistor_as_the_parts_list_does(serve, run, tmp_path):
    assert run("netlist", BAKERY, "--board", "--hardware", "bench", "--parts", tmp_path / "parts.csv")[0] == 0
    with (tmp_path / "parts.csv").open() as file:
        listed = {row["designator"]: row for row in csv.DictReader(file)}
    code, out, _ = run("selftest", BAKERY, "--engine", serve(board(BAKERY, "resistor:R9:1.2").answer), "--json")
    (fault,), values = (found := json.loads(out))["faults"], found["measurements"]
    assert code == 1 and fault["suspects"] == ["R9"] and listed["R9"]["stage"] in fault["text"]
    for each in (each for each in values if each["quantity"] == "resistance"):
        wanted = float(listed[each["name"]]["value"])
        assert each["nominal"] == pytest.approx(wanted)
        assert each["measured"] == pytest.approx(wanted * (1.2 if each["name"] == "R9" else 1), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 40, 5))
def test_a_wrong_resistor_is_among_few_suspects(number):
    (fault,) = findings(BAKERY, f"resistor:R{number}:{(0.8, 1.2)[number % 2]}", seed=number).faults
    assert f"R{number}" in fault.suspects and len(fault.suspects) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("network", ["opamp", "projection", "kennedy-chua", "vichik-borrelli"])
def test_a_sound_board_raises_no_alarm(network):
    for seed, model in enumerate((BAKERY, TURBINES, BAKERY)):
        found = findings(model, network=network, seed=seed)
        assert found.measurements and not found.faults


@pytest.mark.slow
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_the_emulator_serves_clients_in_turn_and_ends_cleanly(run, sign):
    command = [sys.executable, "-m", "voltbound", "emulate", str(TURBINES), "--hardware", "bench", "--seed", "3"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as emulator:
        try:
            engine = f"serial:{emulator.stdout.readline().strip()}"
            code, out, _ = run("selftest", TURBINES, "--engine", engine)
            assert code == 0 and "passed" in out
            code, out, _ = run("solve", TURBINES, "--engine", engine, "--hardware", "bench")
            assert code == 0 and "optimal (proven)" in out
            emulator.send_signal(sign)
            assert emulator.communicate(timeout=60)[1] == "" and emulator.returncode == 0
        finally:
            emulator.kill()
