"""The deck of a relaxation that would not settle."""

from analog.converters import converted
from circuits.program import ConvexProgram
from circuits.specimen import Specimen
from circuits.wiring import Wiring

_ESTIMATE = 1.0  # seconds for the ideal machine to show the amplitudes


def failed_deck(program: ConvexProgram, wiring: Wiring, specimen: Specimen) -> str:
    """It has that node's limits and any cuts. Imperfect hardware gets it ranged as for a single shot."""
    from circuits.deck import standalone_deck
    from digital.exposure import expose
    from digital.root import Root

    names, sources = ["as the engine was given it"] * len(program.lower), wiring.sources(program)
    if not specimen.hardware.ideal:
        wiring, sources, _ = expose(Root(program, names, None), wiring.network.form, specimen.hardware, _ESTIMATE)
        sources = converted(wiring.network, specimen.hardware, sources)
    subject = "A relaxation that did not settle, as a minimisation after any presolve and cuts"
    return standalone_deck(program, wiring, sources, specimen, names, False, subject)
