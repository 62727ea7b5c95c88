"""What a family of circuits must supply. CONTRIBUTING.md has a worked example."""

from collections.abc import Mapping
from copy import copy
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.elements import Cells, Key
from voltbound.circuits.hardware.conductances import nominal
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import FamilyTraits, Network
from voltbound.numerics.arrays import Floats, Indices, Mask, Matrix, row_numbers


class Family(FamilyTraits):
    """A way to build a network from elements. A subclass has a `name` and `build`, and may change any trait."""

    legend: tuple[str, ...] = ()  # the comments that explain its deck
    # Whether it has only parts that can be bought. It then has designators, a parts list and a portable deck.
    buildable = True
    needs_ngspice = False  # whether it has elements that only ngspice can simulate
    parameters: Mapping[str, float] = MappingProxyType({})  # of its own, which a study can sweep
    files: tuple[str, ...] = ()  # that it was read from, and which no output may overwrite

    @property
    def identity(self) -> str:
        """What stands for it in the code of a study."""
        return self.name

    @property
    def has_board(self) -> bool:
        """Whether it can be exported and driven as a whole board. A user's cells cannot."""
        return self.buildable and not self.needs_ngspice

    def needs_ngspice_on(self, hardware: Hardware) -> bool:
        """Whether its own elements or the hardware's models of parts rule out the built-in simulator."""
        return self.needs_ngspice or bool(hardware.part_models)

    def with_parameters(self, values: Mapping[str, float]) -> "Family":
        """The same family with these values for some of its `parameters`."""
        other = copy(self)
        other.parameters = {**self.parameters, **values}
        return other

    def build(self, network: Network, hardware: Hardware) -> Circuit:
        """The circuit with the values that are wanted. Its errors and the limits of its parts are added afterwards."""
        raise NotImplementedError

    def adapted(self, hardware: Hardware) -> Hardware:
        """The data sheet as this family needs it."""
        return hardware.buildable

    def is_passive(self, circuit: Circuit) -> bool:
        """Whether the circuit, with its errors, is known to be stable whichever diodes conduct."""
        return False

    def rest_error(self, hardware: Hardware) -> float:
        """About the share of full scale by which a small circuit's rest misses the optimum, even with exact parts."""
        return 0.0

    def least_reaction(self, hardware: Hardware) -> float:
        """The share of full scale from which a reaction shows that a diode conducts. A junction is never quite off."""
        return 3e-3


class Coefficients(NamedTuple):
    """The entries of one of a network's matrices that get a part. `kind` names the crossbar that they lie in."""

    kind: str
    matrix: Matrix
    entries: Indices
    rows: Indices
    columns: Indices
    values: Floats

    @staticmethod
    def of(kind: str, matrix: Matrix, hardware: Hardware) -> "Coefficients":
        """Those that are not too small for the hardware's cells."""
        every = Coefficients(kind, matrix, np.arange(matrix.nnz), row_numbers(matrix), matrix.indices, matrix.data)
        return every.only(nominal(matrix, hardware).data != 0)

    def only(self, kept: Mask | Indices) -> "Coefficients":
        return Coefficients._make([self.kind, self.matrix, *(column[kept] for column in self[2:])])

    @property
    def cells(self) -> Cells:
        return Cells(self.kind, self.matrix, self.entries)

    @property
    def key(self) -> Key:
        return Key(self.kind, (self.rows, self.columns))
