"""The deck of a relaxation that would not settle."""

from voltbound.analog.hardware.converters import converted
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring

_ESTIMATE = 1.0  # seconds for the ideal machine to show the amplitudes


def failed_deck(program: ConvexProgram, wiring: Wiring, mismatch: Mismatch) -> str:
    """It has that node's limits and any cuts. Imperfect hardware gets it ranged as for a single shot."""
    from voltbound.circuits.netlist.deck import standalone_deck
    from voltbound.digital.open_loop.amplitude_scaling import scale_amplitudes
    from voltbound.digital.open_loop.root import RootRelaxation

    names, sources = ["as the engine was given it"] * len(program.lower), wiring.sources(program)
    if not mismatch.hardware.ideal:
        wiring, sources, _ = scale_amplitudes(
            RootRelaxation(program, names, None), wiring.network.form, mismatch.hardware, _ESTIMATE
        )
        sources = converted(wiring.network, mismatch.hardware, sources)
    subject = "A relaxation that did not settle, as a minimisation after any presolve and cuts"
    return standalone_deck(program, wiring, sources, mismatch, names, False, subject)
