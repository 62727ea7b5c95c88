"""How a circuit's state of rest and its slowest pole follow the value of each part, by adjoints.

At rest the currents F(v, p) into each net add up to zero. So a quantity q(v) changes with a part p by -w' dF/dp, where
G' w = dq/dv and G is the matrix of conductances. One solve for w serves all the parts.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.analog.ode.nodal.branches import FROM, JUNCTION, KNEE, LAW, LINEAR, MINUS, PLUS, STORE, TO, VALUE
from voltbound.analog.ode.nodal.simulator import NodalSimulator
from voltbound.analog.ode.nodal.steps import ACCEPTED
from voltbound.circuits.hardware.imperfections import places_of
from voltbound.circuits.hardware.mismatch import Place
from voltbound.numerics.arrays import Floats, Indices, Matrix

_SLOWEST_RATE = 1e-14  # radians for each time constant, in place of 0, at which a store that nothing drains would float
_SAME_POLE = 1e-3  # poles within this share of one another are one repeated pole, and only their mean moves smoothly
_OFFSET, _ITERATIONS = 1e-5, 6  # inverse iteration starts this share from the pole, and gains two digits each time
_NUDGE = 1e-6  # of full scale; smooth terms state no third derivative, so it comes from their second at this distance
_CONDUCTING = 1e-6  # of the network's conductance; the voltage of a junction with less is lost in rounding
_AT_ONCE = 64  # variables whose adjoints are held in memory together
# The power of a part's value to which its branches are proportional.
_POWERS = {"resistor": -1, "capacitor": 1, "vccs": 1, "current source": 1, "nonlinear resistor": 1}
_POWERS |= {"nonlinear source": 1}
_TIED = ("voltage source", "vcvs", "ccvs")


class Adjoints:
    """The equations of a simulator where its last run ended. Each derivative is by a relative change of a part.

    `places` are the parts that have a value, in the order of the derivatives. A mode that is slower than `frozen`, in
    radians for each time constant, stays where it is.
    """

    def __init__(self, nodal: NodalSimulator, frozen: float = 0.0) -> None:
        equations, active, size = nodal.equations, nodal.active, nodal.equations.size
        nets, numbers = equations.branches.nets.astype(np.int64), equations.branches.numbers
        start, columns, weights = equations.voltages
        self._nodal, count, used = nodal, nodal.lowered.nets, np.flatnonzero(active.used[:size])
        voltages = sparse.csr_array((weights, columns, start), (count, len(nodal.state.vector)), copy=True)
        self._volts, self._voltages = voltages @ nodal.state.vector, voltages[:, used]
        self._across = _differences(nets[:, PLUS], nets[:, MINUS], count)
        self._controls = self._across @ self._voltages
        rows = equations.equation.astype(np.int64)
        self._ends = _differences(rows[nets[:, FROM]], rows[nets[:, TO]], size + 1)[:, used]
        control, laws, values = self._across @ self._volts, nets[:, LAW], numbers[:, VALUE] * active.live
        self._slopes, self._stores = values * (laws == LINEAR), values * (laws == STORE)
        self._currents = self._slopes * control
        curved = active.listed[active.ends[0] : active.ends[1]]
        volts, currents, slopes = nodal.state.points[ACCEPTED:, : len(curved)]
        self._slopes[curved], self._currents[curved] = slopes, currents + slopes * (control[curved] - volts)
        self._bends = _bends(nodal, control, self._slopes)
        self._conductances, self._capacitances = (
            sparse.csc_array(self._ends.T @ sparse.diags_array(each) @ self._controls)
            for each in (self._slopes, self._stores)
        )
        self._factors = splu(self._conductances + max(frozen, _SLOWEST_RATE) * self._capacitances)
        ties = nodal.lowered.ties
        follows = _differences(ties.driven, ties.base, count) - sparse.diags_array(ties.gain) @ _differences(
            ties.plus, ties.minus, count
        )
        free = np.ones(count)
        free[ties.driven] = 0.0
        self._tied = splu(sparse.csc_array(_picks(ties.driven, count).T @ follows + sparse.diags_array(free)))
        self._find_parts()

    def _find_parts(self) -> None:
        """Tabulate how much each part scales each branch, and how far it moves each net that it drives."""
        circuit, lowered = self._nodal.circuit, self._nodal.lowered
        self.places: list[Place] = []
        scaled, moved = [np.zeros((3, 0))], [np.zeros((3, 0))]
        for parts, first in zip(circuit.parts, lowered.first_branch, strict=True):
            if parts.parasitic or parts.kind not in (*_POWERS, *_TIED):
                continue
            own = np.arange(len(parts))
            rows = len(self.places) + own
            self.places += places_of(circuit, parts)
            if parts.kind in _TIED:
                driven, base = parts.pins[:2].max(axis=0), parts.pins[:2].min(axis=0)
                moved.append(np.array([self._volts[driven] - self._volts[base], rows, driven]))
                continue
            for k in range(2 if parts.kind == "nonlinear resistor" else 1):
                scaled.append(np.array([np.full(len(own), _POWERS[parts.kind]), rows, first + k * len(own) + own]))
        self._scaled, self._moved = (
            sparse.csr_array((entries[0], entries[1:].astype(np.int64)), (len(self.places), width))
            for entries, width in ((np.hstack(scaled), len(self._slopes)), (np.hstack(moved), lowered.nets))
        )

    def of_levels(self) -> Iterator[tuple[slice, Floats]]:
        """The derivatives of the variables' levels, as shares of full scale: some variables, and a column for each."""
        circuit = self._nodal.circuit
        signals, nets, weights = map(np.concatenate, zip(*circuit.probes, strict=True))
        variables, shape = circuit.network.variables, (len(self._volts), int(signals.max()) + 1)
        probes = sparse.csc_array((weights, (nets, signals)), shape)
        for first in range(0, variables, _AT_ONCE):
            some = slice(first, min(first + _AT_ONCE, variables))
            yield some, self._at_rest(probes[:, some].toarray())

    def of_pole(self, poles: NDArray[np.complex128]) -> Floats:
        """The derivatives of the real part of the first pole. Both are in radians for each time constant."""
        pole, stores = poles[0], self._capacitances
        repeats = max(int((np.abs(poles - pole) <= _SAME_POLE * abs(pole)).sum()), 1)
        factors = splu(self._conductances + (pole + _OFFSET * abs(pole) + _SLOWEST_RATE) * stores)
        left = right = np.random.default_rng(0).normal(size=(stores.shape[0], repeats)).astype(complex)
        for _ in range(_ITERATIONS):
            right = np.linalg.qr(factors.solve(stores @ right))[0]
            left = np.linalg.qr(factors.solve(stores.T @ left, "T"))[0]
        left = np.linalg.solve(left.T @ (stores @ right), left.T).T / repeats
        rates = -repeats * left.T @ (self._conductances @ right)
        weights, modes = self._ends @ left, self._controls @ right
        by_slope, by_store = (-(weights * each).sum(axis=1).real for each in (modes, modes @ rates))
        # A part also moves the state of rest, and with it the conductance of each junction and smooth term.
        moved = self._at_rest((self._across.T @ (self._bends.T @ by_slope))[:, None])[:, 0]
        return np.asarray(self._scaled @ (by_slope * self._slopes + by_store * self._stores) + moved)

    def _at_rest(self, gradients: Floats) -> Floats:
        """The derivatives of quantities with these gradients by the voltages of the nets, in a column for each."""
        weights = self._ends @ self._factors.solve(self._voltages.T @ gradients, "T")
        by_net = self._tied.solve(gradients - self._across.T @ (self._slopes[:, None] * weights), "T")
        return np.asarray(self._moved @ by_net - self._scaled @ (self._currents[:, None] * weights))


def _bends(nodal: NodalSimulator, control: Floats, slopes: Floats) -> Matrix:
    """The derivatives of each branch's conductance, in a row, by the voltages that control the branches."""
    (nets, numbers), devices = nodal.equations.branches, nodal.circuit.network.devices
    junctions = np.flatnonzero((nets[:, LAW] == JUNCTION) & (slopes > _CONDUCTING))
    entries = [np.array([slopes[junctions] / numbers[junctions, KNEE], junctions, junctions])]
    for parts, first in zip(nodal.circuit.parts, nodal.lowered.first_branch, strict=True):
        if devices is None or (t := parts.terms) is None:
            continue
        own, levels = first + np.arange(len(parts)), np.zeros(len(devices.origin))
        levels[t], gain = control[own], parts.values * nodal.active.live[own]
        below, at, above = ((devices.derivatives(levels + k * _NUDGE)[2] * devices.stretch)[t] for k in (-1, 0, 1))
        if parts.kind == "nonlinear source":
            entries.append(np.array([gain * devices.ratio[t] * at, own, own]))
            continue
        priced = own + len(parts)  # the branch that senses its multiplier
        ratio = gain * devices.ratio[t] * nodal.active.live[priced]
        steepening = (gain * devices.weight[t] + ratio * control[priced]) * (above - below) / (2 * _NUDGE)
        entries += map(np.array, ([steepening, own, own], [ratio * at, own, priced], [ratio * at, priced, own]))
    table = np.hstack(entries)
    return sparse.csr_array((table[0], table[1:].astype(np.int64)), (len(slopes), len(slopes)))


def _picks(places: Indices, size: int) -> Matrix:
    return sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)), (len(places), size))


def _differences(first: Indices, second: Indices, size: int) -> Matrix:
    return _picks(first, size) - _picks(second, size)
