"""Translate the parts that change between two resistances: switches, and LTspice's ideal diode."""

import math
from collections.abc import Sequence

from voltbound.formats.spice.algebra import Formula, Value, call, clipped
from voltbound.formats.spice.circuit import across, setting
from voltbound.formats.spice.fields import Fields
from voltbound.formats.spice.instance import Instance
from voltbound.formats.spice.models import Model, model_of

IDEAL_DIODE_KEYS = {"ron", "roff", "vfwd", "vrev", "rrev", "ilimit", "revilimit", "epsilon", "revepsilon"}
_OPEN_OHMS, _SMOOTH_OPEN_OHMS = 1e12, 1e6  # the defaults of Roff: one over gmin, and that of PSpice's smooth switch
_DEFAULT_ON = {"v": 1.0, "i": 1e-3}
_NO_EFFECT = {"td": 0, "lser": 0, "vser": 0, "level": 1}  # at these values


def switch(fields: Fields, instance: Instance) -> None:
    nodes, quantity = instance.terminals(fields), "v" if fields.name[0] == "s" else "i"
    if quantity == "v":
        control, kinds = instance.terminals(fields), ("vswitch", "sw")
        signal = across(*control)
    else:
        control, kinds = [instance.meter(fields.take(1)[0])], ("iswitch", "csw")
        signal = Formula(f"i({control[0]})")
    model = model_of(fields.name, fields.take(1)[0], instance, kinds)
    state = [word for word in ("on", "off") if fields.flag(word)]
    model.values = {key: value for key, value in model.values.items() if _NO_EFFECT.get(key) != value}
    model.temperatures(instance)  # they set only its noise
    on, off, threshold, hysteresis = (quantity + key for key in ("on", "off", "t", "h"))
    if model.values.keys() & {on, off} or (
        model.kind == kinds[0] and not model.values.keys() & {threshold, hysteresis}
    ):
        ends = model.values.pop(off, 0.0), model.values.pop(on, _DEFAULT_ON[quantity])
        _smooth_switch(nodes, signal, ends, model, instance, _SMOOTH_OPEN_OHMS)
        model.finish(f" beside {on.upper()} and {off.upper()}" * bool(model.values.keys() & {threshold, hysteresis}))
        return
    middle, half = model.values.pop(threshold, 0.0), model.take(hysteresis, 0)
    if half < 0:  # LTspice's way to ask for a smooth change
        _smooth_switch(nodes, signal, (middle + half, middle - half), model, instance, _OPEN_OHMS)
    else:
        values = {threshold: middle, hysteresis: half}
        values |= {"ron": model.values.pop("ron", 1.0), "roff": model.values.pop("roff", _OPEN_OHMS)}
        with model.card.blamed():
            text = f"{kinds[1]}({' '.join(setting(key, value) for key, value in values.items())})"
        instance.add(fields.name[0], [*nodes, *control], instance.circuit.model(text, model.card), *state, own=True)
    model.finish()


def _smooth_switch(
    nodes: Sequence[str], signal: Value, ends: tuple[Value, Value], model: Model, instance: Instance, open_ohms: float
) -> None:
    """The logarithm of the resistance follows a cubic between the two `ends` of the control, at which it is level."""
    closed, opened = model.values.pop("ron", 1.0), model.values.pop("roff", open_ohms)
    if ends[0] == ends[1] or any(not isinstance(ohms, Formula) and ohms <= 0 for ohms in (closed, opened)):
        raise model.card.error("a switch needs positive resistances, and two different values of its control")
    share = clipped((signal - ends[0]) / (ends[1] - ends[0]), 0.0, 1.0)
    siemens = call("exp", call("ln", opened / closed) * share * share * (3.0 - 2.0 * share)) / opened
    instance.drive("i", nodes, across(*nodes) * siemens)


def ideal_diode(nodes: Sequence[str], model: Model, instance: Instance, copies: Value) -> None:
    """Three straight lines: off, on above Vfwd, and broken down below -Vrev."""
    volts, closed = across(*nodes), model.take("ron", 1)
    opened, reverse = model.take("roff", _OPEN_OHMS), model.take("rrev", closed)
    if min(closed, opened, reverse) <= 0:
        raise model.card.error("an ideal diode needs positive values of Ron, Roff and Rrev")
    forward = model.take("vfwd", 0), closed, model.take("epsilon", 0), model.take("ilimit", math.inf)
    backward = abs(model.take("vrev", math.inf)), reverse, model.take("revepsilon", 0)
    backward_limit = abs(model.take("revilimit", math.inf))
    model.temperatures(instance)  # they set only its noise
    model.finish(" in an ideal diode")
    amperes = volts / opened + _conduction(volts, opened, *forward)
    if backward[0] < math.inf:
        amperes -= _conduction(-volts, opened, *backward, backward_limit)
    instance.drive("i", nodes, copies * amperes)


def _conduction(volts: Value, opened: float, knee: float, closed: float, rounding: float, limit: float) -> Value:
    """The current beyond that of Roff. A parabola as wide as `rounding` follows the knee, and tanh meets the limit."""
    gained, beyond = 1 / closed - 1 / opened, call("uramp", volts - (knee + rounding))
    corner = gained / (2 * rounding) * call("pow", clipped(volts - knee, 0.0, rounding), 2.0) if rounding > 0 else 0.0
    if limit == math.inf:
        return corner + gained * beyond
    left = limit - (knee + rounding) / opened - gained * rounding / 2
    return corner + left * call("tanh", beyond / (closed * limit)) - beyond / opened
