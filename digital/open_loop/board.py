"""Find the one network that a solve with fixed wiring loads, by starting such a solve."""

from contextlib import suppress
from typing import NamedTuple, NoReturn

from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import HEADROOM, Traits
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.engine import AnalogEngine
from voltbound.digital.engines.kept import KeptEngine
from voltbound.digital.errors import InputError
from voltbound.digital.methods.branch.method import BranchAndBound
from voltbound.digital.methods.fixed_wiring import lifted_for_fixed_wiring
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import SolveState
from voltbound.digital.model.tree_model import AnyModel


class FixedBoard(NamedTuple):
    program: ConvexProgram  # at the root
    wiring: Wiring  # whose network is the one that is loaded, with its leaks
    names: list[str]  # of the ports


class _LoadedError(Exception):
    pass


class _Probe:
    name, traits, network = "probe", Traits(HEADROOM, 1e5, reprograms_quickly=False), None

    def load(self, network: Network) -> NoReturn:
        self.network = network
        raise _LoadedError


def fixed_board(model: AnyModel, family: Family, hardware: Hardware) -> FixedBoard:
    """`hardware` must have been adapted to the family. No seed and no option of the search changes the answer."""
    model, probe = model.equivalent(), _Probe()
    lifted, options = lifted_for_fixed_wiring(model, "branch"), Options(presolve=False, cuts=False, fixed_wiring=True)
    engine = AnalogEngine(probe, family, hardware, Meter(), fixed_wiring=True)  # type: ignore[arg-type]
    with suppress(_LoadedError):
        BranchAndBound(lifted, KeptEngine(engine, True), options, SolveState(Clock(), lambda _: None)).run()
    if not probe.network:
        raise InputError("the model is decided without a network, so it has no board", model.path)
    program = engine.program
    rows = [*model.row_names, *(f"(added row {k + 1})" for k in range(program.rows - len(model.row_names)))]
    variables = [*lifted.names, *(f"(added variable {k + 1})" for k in range(program.variables - len(lifted.names)))]
    return FixedBoard(program, Wiring(probe.network, engine.wiring.scaling, is_fixed=True), rows + variables)
