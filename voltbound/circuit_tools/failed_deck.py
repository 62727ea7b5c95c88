"""Export the ngspice deck of a relaxation whose circuit did not settle, for debugging."""

from voltbound.analog.board.converters import converted
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring

# The time limit of the ideal solve that estimates the amplitudes, since that may not settle either.
_ESTIMATE_SECONDS = 1.0


def failed_deck(program: ConvexProgram, wiring: Wiring, family: Family, mismatch: Mismatch) -> str:
    """The deck, with the node's bounds and any cuts. On nonideal hardware it is scaled as for an open-loop run."""
    from voltbound.circuits.export.deck import standalone_deck
    from voltbound.digital.open_loop.amplitude_scaling import scale_amplitudes
    from voltbound.digital.open_loop.root import RootRelaxation

    names, sources = ["as the engine was given it"] * len(program.lower), wiring.sources(program)
    if not mismatch.hardware.ideal:
        root = RootRelaxation(program, names, near=None)
        wiring, sources, _ = scale_amplitudes(root, family, mismatch.hardware, _ESTIMATE_SECONDS)
        sources = converted(wiring.network, mismatch.hardware, sources)
    subject = "A relaxation that did not settle, as a minimisation after any presolve and cuts"
    return standalone_deck(program, wiring, sources, family, mismatch, names=names, maximize=False, subject=subject)
