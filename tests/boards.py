"""Machines and small networks for the tests of the analog side."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np

from voltbound.circuits.families import family_named
from voltbound.circuits.hardware.data_sheet import IDEAL
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network, Sources
from voltbound.digital.engines.factory import EngineFactory
from voltbound.numerics.arrays import as_csr

VOLTAGE = family_named("voltage")


def started(engine, family, hardware=IDEAL, seed=0):
    return closing(EngineFactory(engine, family, mismatch=Mismatch(family.adapted(hardware), seed)).board())


def one_variable(machine, family, drive, upper, square=0.0):
    """Load a variable with an upper bound. The numbers are shares of full scale."""
    yes = np.array([True])
    network = Network(family, as_csr((0, 1)), as_csr((1, 1)), ~yes, yes, ~yes)
    network = replace(network, coupling=as_csr([[square * network.reaction_unit / network.level_unit]]))
    machine.load(network)
    machine.set_sources(network.in_units(Sources(*np.array([[drive], [-np.inf], [upper], [0.0]]))))
    return network


def rest(machine, network):
    for wait in (1e2, 1e3, 1e4, 1e5, 1e5):
        reading = machine.settle(wait * network.time_constant, math.inf)
    return reading.in_shares(network)
