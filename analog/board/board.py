"""The machine that is one particular board: a family's circuit, with its errors, in a simulator."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from voltbound.analog.analysis.readout import Readout
from voltbound.analog.board.stepping import stepped_settings
from voltbound.analog.machine import MOST_MOMENTS, Detail, MachineError, OscillationError, Reading, Recording, Simulator
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.imperfections import realised, tones_of
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats

if TYPE_CHECKING:
    from voltbound.analog.analysis.poles import Poles

_LATE_MOMENTS, _MOST_STEPS = 7, 1_000_000  # of the second half of a transient, and of the steps to each
_COMPLETE = 0.99  # a transient that ends before this fraction of the wait ran out of time points
_ROUNDING = 5e-14  # relative; a moment this near to the end of a period still belongs to it
# A circuit has settled if, over this last fraction of the wait, no level moves by this fraction of full scale.
_SETTLING_WINDOW, _SETTLING_BAND = 0.2, 0.02


class Board:
    """Builds each network's circuit, and runs it at each setting of the sources."""

    def __init__(self, simulator: Simulator, family: Family, mismatch: Mismatch) -> None:
        self.name, self.traits, self.simulator = simulator.name, simulator.traits, simulator
        self.family, self._mismatch = family, mismatch

    def load(self, network: Network) -> None:
        hardware = self._mismatch.hardware
        nominal = self.family.build(network, hardware)
        self.circuit, self.amplifiers = realised(nominal, self._mismatch), nominal.amplifiers
        self._readout, self._runs, self._discharged = Readout(self.circuit), 0, True
        self._passive: bool | None = hardware.ideal or None
        self._noisy = any(parts.noise for parts in self.circuit.parts)
        self.simulator.load(self.circuit, hardware, self._readout.wanted)

    def set_sources(self, sources: Sources) -> None:
        self.settings = self.circuit.settings(sources)

    def discharge(self) -> None:
        self._discharged = True

    def settle(self, duration: float, deadline: float) -> Reading:
        _, levels, reactions, _ = self.rest(duration, deadline)
        return Reading(levels[-1], reactions[-1])

    def rest(self, duration: float, deadline: float) -> Recording:
        """The last moment of `settle`. Raises OscillationError for a state that a real circuit would not stay in.

        An exact family gets there by long implicit steps, which find even an unstable state. Any other, or one with
        noise, follows its whole transient from zero.
        """
        if self._noisy or not self.family.exact:
            recording = self.follow(duration, deadline, traced=True)
            late = recording.levels[recording.times >= (1 - _SETTLING_WINDOW) * duration]
            if np.ptp(late, axis=0).max() > _SETTLING_BAND * self.circuit.network.level_unit:
                raise OscillationError("the circuit does not come to rest")
            return Recording._make(part[-1:] for part in recording)
        discharged, self._discharged = self._discharged, True
        values = self.simulator.settle(self.settings, duration, discharged, deadline)
        if self._passive is None:
            self._passive = self.family.is_passive(self.circuit)
        if not (self._passive or self._rests_stably(duration, deadline)):
            raise OscillationError("the network oscillates")
        self._discharged = False
        return self._readout(np.array([duration]), values[None], self.settings)

    def follow(self, duration: float, deadline: float, traced: bool) -> Recording:
        """Follow a pass from the discharged state. Unless `traced`, only its last moment need be returned."""
        recording = self._run(duration, MOST_MOMENTS, deadline, "traced" if traced else "end")
        if recording.times[-1] < _COMPLETE * duration:
            raise OscillationError("the circuit rings")
        return recording

    def trace(self, duration: float, moments: int, deadline: float) -> Recording:
        """The same with all its moments. It ends early after about this many."""
        return self._run(duration, moments, deadline, "traced")

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        """The same more accurately."""
        recording = self._run(duration, moments, deadline, "accurate")
        if recording.times[0] == 0:
            return recording
        return Recording(np.append(0.0, recording.times), *(np.concatenate([part[:1], part]) for part in recording[1:]))

    def record_steps(self, steps: Sequence[Sources], period: float, moments: int, deadline: float) -> list[Recording]:
        """Record each period of a run in which the circuit stays charged while its sources step."""
        tones = tones_of(self.circuit, self._mismatch.seed, self._runs)
        settings = [each._replace(tones=tones) for each in stepped_settings(self.circuit, steps)]
        self.settings, self._discharged, self._runs = settings[-1]._replace(tones=None), True, self._runs + 1
        pieces = self.simulator.run_steps(settings, period, moments, deadline)
        times, values = map(np.concatenate, zip(*pieces, strict=True))
        if times[-1] < (len(steps) - 1 + _COMPLETE) * period:
            raise OscillationError(f"the time points ran out in step {int(times[-1] / period) + 1}")
        ends = times.searchsorted(np.arange(1, len(steps)) * period * (1 + _ROUNDING)).tolist()
        recordings = []
        for k, (first, end) in enumerate(zip([0, *ends], [*ends, len(times)], strict=True)):
            # A period begins where the one before it ended.
            own = np.append(max(first - 1, 0), np.arange(first, end))
            recordings.append(self._readout(np.append(k * period, times[first:end]), values[own], settings[k]))
        return recordings

    def poles(self, times: Floats, restless: bool) -> "Poles":
        """The poles at the end of the last recording, which had these times, from the circuit's nodal equations.

        One that never rests may pass through stable states, such as a rail, so several late ones are examined.
        """
        from voltbound.analog.analysis.poles import nodal_twin, poles_of

        if self.family.needs_ngspice:
            from voltbound.analog.analysis.cell_poles import cell_poles

            try:
                return cell_poles(self.simulator, self.circuit, self.settings, self._mismatch.hardware, times, restless)
            finally:
                self.simulator.load(self.circuit, self._mismatch.hardware, self._readout.wanted)
        nodal = nodal_twin(self.simulator, self.circuit, self._mismatch.hardware)
        for back in range(_LATE_MOMENTS if restless else 1):
            if back or nodal is not self.simulator:
                with suppress(MachineError):
                    moment = times[-1 - back * len(times) // (2 * _LATE_MOMENTS)]
                    list(nodal.run(self.settings, moment, _MOST_STEPS, math.inf, "end"))
            found = poles_of(nodal)
            if not (back and found.stable):
                poles = found._replace(stable=found.stable and (found.complete or not restless))
            if not found.stable:
                break
        return poles

    def close(self) -> None:
        self.simulator.close()

    def _run(self, duration: float, moments: int, deadline: float, detail: Detail) -> Recording:
        settings, self._discharged, self._runs = self.settings, True, self._runs + 1
        if self._noisy:
            settings = settings._replace(tones=tones_of(self.circuit, self._mismatch.seed, self._runs - 1))
        pieces = [
            self._readout(*piece, settings)
            for piece in self.simulator.run(settings, duration, moments, deadline, detail)
        ]
        return pieces[0] if len(pieces) == 1 else Recording._make(map(np.concatenate, zip(*pieces, strict=True)))

    def _rests_stably(self, duration: float, deadline: float) -> bool:
        from voltbound.analog.analysis.poles import is_stable, nodal_twin

        nodal = nodal_twin(self.simulator, self.circuit, self._mismatch.hardware)
        if nodal is not self.simulator:
            nodal.settle(self.settings, duration, True, deadline)
        return is_stable(nodal)
