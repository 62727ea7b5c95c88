"""Find the parts that a hardware's `adjust` names, by the designators of a model's deck and parts list."""

from dataclasses import replace

from voltbound.analog.board.converters import converted
from voltbound.circuits.circuit import Circuit, Settings
from voltbound.circuits.export.components import designators
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.imperfections import places_of
from voltbound.circuits.hardware.mismatch import Mismatch, Place
from voltbound.digital.errors import InputError
from voltbound.digital.model.tree_model import AnyModel
from voltbound.digital.open_loop.amplitude_scaling import scale_amplitudes
from voltbound.digital.open_loop.root import root_relaxation

_WITHOUT_VALUE = ("op-amp", "diode")


def designated_places(circuit: Circuit, settings: Settings) -> dict[str, Place]:
    """The place of each part that these settings leave in the circuit, by designator."""
    left = circuit.rewritten(p.only(circuit.is_in(p, settings.on)) for p in circuit.parts if p.kind != "switch")
    return {
        name: place
        for parts, names in zip(left.parts, designators(left), strict=True)
        for name, place in zip(names, places_of(left, parts), strict=False)
    }


def adjusted(mismatch: Mismatch, family: Family, model: AnyModel, blind: bool = False) -> Mismatch:
    """The same machine, with each factor of `adjust` tied to the place of its part."""
    hardware = mismatch.hardware
    if not hardware.adjust:
        return mismatch
    origins = {designator: (file, line) for designator, file, line in hardware.adjusted_at}

    def refusal(designator: str, cause: str) -> InputError:
        return InputError(f"adjust: {cause}", *origins.get(designator, ()))

    if not family.buildable:
        cause = f"the {family.name} network has ideal elements with no designators; choose a network such as opamp"
        raise refusal(hardware.adjust[0][0], cause)
    wiring, sources, _ = scale_amplitudes(root_relaxation(model), family, hardware, blind=blind)
    circuit = family.build(wiring.network, hardware)
    places = designated_places(circuit, circuit.settings(converted(wiring.network, hardware, sources)))
    for designator, _ in hardware.adjust:
        if designator not in places:
            count = sum(name[0] == designator[:1] for name in places)
            hint = f"it has {designator[0]}1 to {designator[0]}{count}" if count else "netlist --parts lists them"
            raise refusal(designator, f"the circuit has no part {designator!r}; {hint}")
        if (kind := places[designator].kind) in _WITHOUT_VALUE:
            raise refusal(designator, f"the {kind} {designator} has no single value to multiply")
    return replace(mismatch, adjusted=tuple((places[designator], factor) for designator, factor in hardware.adjust))
