"""The options of a solve, checked once for both Python and the command line."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from circuits.network import FORMS, Form
from digital.engines.choice import ENGINES
from digital.errors import InputError
from digital.options import Options

METHODS = ("auto", "branch")
RULES = ("strong", "plain")


@dataclass(frozen=True)
class Settings:
    engine: str
    method: str
    network: str
    gap: float
    abs_gap: float
    time_limit: float | None
    node_limit: int | None
    rescue: bool
    presolve: bool
    cuts: bool
    rules: str

    def __post_init__(self) -> None:
        for name, choices in (("engine", ENGINES), ("method", METHODS), ("network", FORMS), ("rules", RULES)):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}; found {getattr(self, name)!r}")
        for name in ("gap", "abs_gap"):
            if not isinstance(value := getattr(self, name), Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"{name} must be a finite number, 0 or more; found {value!r}")
        for name, kind, noun in (
            ("time_limit", Real, "a number of seconds"),
            ("node_limit", Integral, "a whole number"),
        ):
            if (value := getattr(self, name)) is not None and not (isinstance(value, kind) and float(value) >= 0):
                raise InputError(f"{name} must be {noun}, 0 or more; found {value!r}")

    @property
    def form(self) -> Form:
        return as_form(self.network)

    @property
    def options(self) -> Options:
        nodes, plain = math.inf if self.node_limit is None else self.node_limit, self.rules == "plain"
        return Options(self.gap, self.abs_gap, nodes, self.presolve and not plain, self.cuts and not plain, plain)


def as_form(network: str) -> Form:
    for form in FORMS:
        if form == network:
            return form
    raise InputError(f"network must be one of {', '.join(FORMS)}; found {network!r}")
