"""Try a user's part models in a small circuit, so that a bad one is named before any long run."""

import math

import numpy as np

from voltbound.analog.board.board import Board
from voltbound.analog.machine import MachineError
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import wire
from voltbound.digital.errors import InputError
from voltbound.numerics.arrays import as_csr


def check_part_models(board: Board, family: Family, hardware: Hardware) -> None:
    """Close the board and raise InputError unless ngspice can run one variable against a bound for a moment."""
    program = ConvexProgram(np.ones(1), as_csr((1, 1)), as_csr((0, 1)), np.zeros(1), np.full(1, np.inf))
    wiring = wire(program, family, hardware=hardware)
    try:
        board.load(wiring.network)
        board.set_sources(wiring.sources(program)._replace(drive=np.full(1, hardware.full_scale / 10)))
        board.follow(wiring.network.time_constant, math.inf, traced=False)
    except MachineError as error:
        board.close()
        names = " and ".join(model.name for model in hardware.part_models)
        raise InputError(f"{names} cannot be simulated: {error}", hardware.part_models[0].file) from None
