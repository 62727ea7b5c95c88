"""Outer approximation, for an engine that takes no smooth terms: each one is a variable that lies above tangents."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, as_csr
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.certificates.tangents import TangentCertifier
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine

_ROUNDS, _QUICK_ROUNDS = 200, 4
_TANGENTS_KEPT = 12  # for each term, from one solve to the next
_STIFFER = 1e3  # how much more curved than the last one a new point of contact may be


class OuterEngine:
    def __init__(self, engine: AbstractEngine) -> None:
        self.name, self.solved, self._engine = engine.name, engine.solved.copy(), engine

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._program, self._smooth_terms = program, program.smooth_terms
        if not self._smooth_terms:
            self._engine.open(program, movable)
            return
        scaling = equilibrate(program)
        self._certifier, self._unit = TangentCertifier(program, scaling), scaling.variable[self._smooth_terms.columns]
        self._terms: Indices = np.zeros(0, dtype=np.int64)
        self._contacts, self._last = np.zeros(0), self._smooth_terms.nominal
        for shift in (-1.0, 1.0, 0.0):
            self._touch(self._smooth_terms.nominal + shift * self._unit)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        if self._smooth_terms:
            self._program = replace(self._program, lower=lower.copy(), upper=upper.copy())
        (self._certifier if self._smooth_terms else self._engine).set_bounds(lower, upper)

    def set_costs(self, cost: Floats) -> None:
        if self._smooth_terms:
            self._program = replace(self._program, cost=cost.copy())
        (self._certifier if self._smooth_terms else self._engine).set_costs(cost)

    def close(self) -> None:
        self._engine.close()

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        self.solved[self.name] += 1
        if not self._smooth_terms:
            return self._engine.solve(request, clock)
        program, columns, certifier = self._program, self._smooth_terms.columns, self._certifier
        answer, kept = Relaxation("unsettled", request.known_bound), _TANGENTS_KEPT * len(columns)
        self._terms, self._contacts = self._terms[-kept:], self._contacts[-kept:]
        self._touch(self._last)
        finer = Request(request.gap / 4, request.absolute_gap / 4, request.feasibility, request.cutoff)
        for turn in range(_QUICK_ROUNDS if request.quick else _ROUNDS):
            outer = self._outer_program()
            self._engine.open(outer)
            found = self._engine.solve(finer, clock)
            if found.outcome == "infeasible":
                return Relaxation("infeasible", found.bound)
            answer.bound, before = max(answer.bound, found.bound), self._last
            if found.outcome == "unbounded" and found.ray is not None:
                ray = found.ray[: program.variables]
                if proof := certifier.descent(ray):
                    return proof
                self._touch(
                    before + 2.0 ** min(turn, 50) * ray[columns] / (np.abs(ray[columns] / self._unit).max() or 1)
                )
            elif found.x is not None and found.y is not None:
                y = np.concatenate([found.y[: program.rows], found.y[outer.rows :][: program.variables]])
                if certifier.check(found.x[: program.variables], y, request, answer):
                    break
                self._touch(found.x[columns])
            if clock.expired or np.array_equal(before, self._last):
                break
        return answer

    def _touch(self, wanted: Floats) -> None:
        """A tangent at a pole would be too steep for a simplex method, so steep places are approached in steps."""
        assert self._smooth_terms
        smooth_terms, last = self._smooth_terms, self._last
        _, slope, curvature = smooth_terms.derivatives(last)
        stiffest = _STIFFER * (curvature + (np.abs(slope) + 1e-3) / self._unit)
        self._last = np.clip(wanted, *smooth_terms.knees(last, self._unit, stiffest))
        self._terms = np.concatenate([self._terms, np.arange(len(last))])
        self._contacts = np.concatenate([self._contacts, self._last])

    def _outer_program(self) -> ConvexProgram:
        assert self._smooth_terms
        program, smooth_terms, terms, at = self._program, self._smooth_terms, self._terms, self._contacts
        count, rows, variables = len(smooth_terms.rows), program.rows, program.variables
        value, slope, _ = np.hstack([smooth_terms.derivatives(points) for points in at.reshape(-1, count)])
        cuts, each = np.arange(len(terms)), np.flatnonzero(smooth_terms.in_rows)
        blocks = [
            [program.matrix, as_csr((np.ones(len(each)), (smooth_terms.rows[each], each)), (rows, count))],
            [
                as_csr((slope, (cuts, smooth_terms.columns[terms])), (len(cuts), variables)),
                as_csr((-np.ones(len(cuts)), (cuts, terms)), (len(cuts), count)),
            ],
        ]
        free = np.full(count, np.inf)
        return ConvexProgram(
            np.concatenate([program.cost, ~smooth_terms.in_rows]),
            as_csr(sparse.block_diag([program.quadratic, as_csr((count, count))])),
            as_csr(sparse.block_array(blocks)),
            np.concatenate([program.lower[:rows], np.full(len(cuts), -np.inf), program.lower[rows:], -free]),
            np.concatenate([program.upper[:rows], slope * at - value, program.upper[rows:], free]),
            program.constant,
        )
