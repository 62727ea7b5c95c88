"""Find a small set of rows and bounds that contradict one another, by Chinneck's deletion filter.

Each member is dropped in turn, and stays out if the rest is still proven infeasible. On the machine that biases one
diode off, and the ray of the proof shows at once what else is not needed.
"""

import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.elastic import checked_ray, elastic_program
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.certificates.snapping import can_cancel
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.errors import InputError
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.selection import plan
from voltbound.digital.methods.state import SolveState
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.domain_table import continuous, tabulate
from voltbound.digital.model.expression import Variable
from voltbound.digital.model.logic import INDICATOR
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Floats, Mask, as_csr, submatrix

_log = logging.getLogger(__name__)

_NODES = 2000  # for one test of a model that needs a search
_ELASTIC = Request(gap=1e-9, absolute_gap=1e-12, polish=True)
_NEGLIGIBLE = (1e-6, 1e-9, 0.0)  # shares of a ray's largest multiplier; it is tried without the smaller ones
_SLIGHT = 1e-6  # a slope below this share of its terms may be noise, and a worth below this share of the limits is

# Given the members, a test returns those that it has proven infeasible, or else whether it found a point.
_Test: TypeAlias = Callable[[Mask], Mask | bool]


class Conflict(NamedTuple):
    """`members` marks the rows, then the variables' lower bounds, and then their upper bounds."""

    members: Mask
    irreducible: bool


def find_conflict(model: Model, engine_pool: EnginePool, options: Options) -> Conflict:
    """The model must be infeasible. Integrality and the gaps of domains are taken as given."""
    program, rows = model.program, model.program.rows
    limited = (program.lower > -np.inf) | (program.upper < np.inf)
    members = np.concatenate([limited[:rows], program.lower[rows:] > -np.inf, program.upper[rows:] < np.inf])
    if len(crossed := np.flatnonzero(program.empty_ports)):
        ports = [crossed[0], *[crossed[0] + program.variables] * int(crossed[0] >= rows)]
        return Conflict(np.isin(np.arange(len(members)), ports), irreducible=True)
    found, relaxation = Conflict(members, irreducible=False), _Relaxation(model, engine_pool)
    nonlinear = [row for row in model.nonlinear if row != OBJECTIVE]
    with engine_pool.clock.enforced():
        linear = members.copy()
        linear[nonlinear] = False
        if (support := relaxation.first(linear, options.presolve)) is not None:
            found = _filtered(support, relaxation.test, engine_pool)
        used = relaxation.columns(found.members)
        if model.table.discrete[used].any() or found.members[nonlinear].any():
            found = Conflict(found.members, irreducible=False)
            found = _filtered(found.members, lambda kept: _searched(model, kept, engine_pool, options), engine_pool)
    _log.info("Conflict: rows %d, bounds %d", found.members[:rows].sum(), found.members[rows:].sum())
    return found


def _filtered(members: Mask, test: _Test, engine_pool: EnginePool) -> Conflict:
    """Members are dropped in runs, which grow while they can be spared."""
    needed, irreducible, length = np.zeros_like(members), True, 1
    with engine_pool.clock.enforced():
        while len(run := np.flatnonzero(members & ~needed)[:length]) and not engine_pool.clock.expired:
            kept = members.copy()
            kept[run] = False
            if not isinstance(outcome := test(kept), bool):
                members, length = outcome, 2 * length
            elif len(run) > 1:
                length = 1
            else:
                needed[run], irreducible = True, irreducible and outcome
    return Conflict(members, irreducible and not (members & ~needed).any())


def _limits(program: ConvexProgram, members: Mask) -> tuple[Floats, Floats]:
    rows, lower, upper = np.split(members, [program.rows, len(program.lower)])
    return np.where(np.append(rows, lower), program.lower, -np.inf), np.where(
        np.append(rows, upper), program.upper, np.inf
    )


class _Relaxation:
    """Tests the linear rows and the bounds alone."""

    def __init__(self, model: Model, engine_pool: EnginePool) -> None:
        self._program, self._engine, self._clock = model.program, engine_pool.engine, engine_pool.clock
        self._wired: Mask | None = None

    def columns(self, members: Mask) -> Mask:
        return np.asarray(members[: self._program.rows] @ abs(self._program.matrix) > 0)

    def _part(self, members: Mask, wired: Mask) -> tuple[ConvexProgram, Mask]:
        """The program of the wired rows and their variables, with only these members' limits; and its ports."""
        rows, columns = wired[: self._program.rows], self.columns(wired)
        columns[:1] |= not columns.any()  # a network needs a variable
        ports, count = np.append(rows, columns), int(columns.sum())
        lower, upper = (side[ports] for side in _limits(self._program, members))
        matrix = submatrix(self._program.matrix, rows, columns)
        return ConvexProgram(np.zeros(count), as_csr((count, count)), matrix, lower, upper), ports

    def _support(self, members: Mask, part: ConvexProgram, ports: Mask, y: Floats) -> Mask | None:
        """The members that a ray of this part uses, if it is one with no help from implied bounds."""
        sizes = np.abs(y) * abs(part.matrix).max(axis=1).toarray().ravel()
        for share in _NEGLIGIBLE:
            if ray := checked_ray(part, np.where(sizes >= share * sizes.max(initial=0.0), y, 0.0)):
                used = np.zeros(len(ports))
                used[ports] = np.append(ray.multipliers, ray.slopes)
                rows, slopes = np.split(used, [self._program.rows])
                support = members & np.concatenate([rows != 0, slopes > 0, slopes < 0])
                return support | (members & self._neglected(support, rows))
        return None

    def _neglected(self, members: Mask, y: Floats) -> Mask:
        """The finite bounds outside the members on which the ray y leans, with a slope that passes for zero.

        A slope of 1e-9 across a range of 1e9 is worth 1, so without such a bound the members may well be feasible.
        """
        program, rows = self._program, self._program.rows
        slopes, terms = np.abs(y @ program.matrix), np.abs(y) @ abs(program.matrix)
        ends, held = np.array([program.lower[rows:], program.upper[rows:]]), members[rows:].reshape(2, -1)
        dropped = ~held & np.isfinite(ends)
        slight = (terms > 0) & (slopes <= _SLIGHT * terms) & ~held.all(axis=0)
        # A change of y can move what is left over from one variable to another, so each is charged with the worst.
        share = (slopes[slight] / terms[slight]).max(initial=0.0)
        worth = share * terms * np.where(dropped, np.abs(ends), 0.0).max(axis=0)
        limits = np.where(y > 0, program.upper[:rows], program.lower[:rows])
        size = np.abs(y) @ np.where(np.isfinite(limits), np.maximum(np.abs(limits), 1.0), 0.0)
        doubtful = slight & (worth > _SLIGHT * size)
        if doubtful.any() and can_cancel(as_csr(program.matrix.T)[slight], y):
            doubtful[:] = False
        return np.concatenate([np.zeros(rows, dtype=bool), (dropped & doubtful).ravel()])

    def first(self, members: Mask, propagating: bool) -> Mask | None:
        """An infeasible subset, from propagation or the elastic program if it can be; or None if there is none."""
        if not (members[: self._program.rows].any() and self._program.variables):
            return None
        part, ports = self._part(members, members)
        y = Propagator(part, continuous(part.variables)).refutation(part.lower, part.upper) if propagating else None
        if y is None or (support := self._support(members, part, ports, y)) is None:
            elastic, weight = elastic_program(part)
            self._engine.open(elastic)
            y = self._engine.solve(_ELASTIC, self._clock).y
            support = None if y is None else self._support(members, part, ports, y[: part.rows] * weight)
        for candidate in [members] if support is None else [support, members]:
            if not isinstance(outcome := self.test(candidate), bool):
                return outcome
        return support

    def test(self, members: Mask) -> Mask | bool:
        if not members[: self._program.rows].any():
            return True
        if self._wired is None or (members & ~self._wired).any() or 2 * members.sum() < self._wired.sum():
            self._wired = members
            part = self._part(members, members)[0]
            # An equality has no diodes to bias off, so it is wired as a range.
            self._engine.open(
                replace(part, upper=np.where(part.lower == part.upper, np.nextafter(part.upper, np.inf), part.upper))
            )
        part, ports = self._part(members, self._wired)
        self._engine.set_bounds(part.lower, part.upper)
        found = self._engine.solve(Request(known_bound=0.0), self._clock)
        if found.outcome != "infeasible":
            return found.outcome == "optimal"
        if found.ray is None:
            return members
        y = np.zeros(self._program.rows)
        y[ports[: len(y)]] = found.ray[: part.rows]
        if self._neglected(members, y).any():
            return False
        support = self._support(members, part, ports, found.ray[: part.rows])
        return members if support is None else support


def _searched(model: Model, members: Mask, engine_pool: EnginePool, options: Options) -> Mask | bool:
    """Test by a whole solve. An indicator's switch stays binary, and a domain with gaps stays as it is."""
    program, (lower, upper) = model.program, _limits(model.program, members)
    nonlinear = {row: part for row, part in model.nonlinear.items() if row != OBJECTIVE and members[row]}
    atoms = (atom for part in nonlinear.values() for _, atom in part.atoms if atom.operator == INDICATOR)
    switches = {switch.name for atom in atoms if isinstance(switch := atom.operands[0], Variable)}
    domains = [
        old if len(old.pieces) > 1 or name in switches else Domain.of(low, high, old.integer)
        for name, old, low, high in zip(
            model.names, model.domains, lower[program.rows :], upper[program.rows :], strict=True
        )
    ]
    lower[program.rows :], upper[program.rows :] = np.array([domain.hull for domain in domains]).reshape(-1, 2).T
    program = ConvexProgram(0 * program.cost, as_csr(program.quadratic.shape), program.matrix, lower, upper)
    part = replace(
        model, program=program, domains=domains, table=tabulate(domains), nonlinear=nonlinear, preferred_method=None
    )
    state, options = SolveState(engine_pool.clock, lambda _: None), replace(options, node_limit=_NODES, start=None)
    try:
        with warnings.catch_warnings(action="ignore"):
            plan(part, "branch", options).run(engine_pool, options, state)
    except InputError:  # without a bound, a function may have no provable range
        return False
    if state.stop == "interrupted":
        engine_pool.clock.interrupt()
    return members if state.status == "infeasible" else state.x is not None
