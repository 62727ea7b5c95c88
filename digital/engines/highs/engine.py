"""The HiGHS engine. Its answers pass the same checks as those of the analog engine."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.highs import recovery
from voltbound.digital.engines.highs.model import HighsProgram
from voltbound.digital.tolerances import FEASIBILITY
from voltbound.numerics.arrays import Floats, Mask


class HighsEngine:
    """Solves linear and convex quadratic programs with HiGHS, and certifies the answers."""

    name, slow = "highs", False

    def __init__(self) -> None:
        self.solved = Counter[str]()

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._program, self._scaling = program, equilibrate(program)
        self._certifier = Certifier(program, self._scaling)
        self._model = HighsProgram(program)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._certifier.set_bounds(lower, upper)
        self._model.set_bounds(lower, upper)

    def set_costs(self, cost: Floats) -> None:
        self._certifier.set_costs(cost)
        self._model.set_costs(cost)

    def close(self) -> None:
        """Nothing is held outside Python's own memory."""

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        self.solved[self.name] += 1
        certifier, answer = self._certifier, Relaxation("unsettled", request.known_bound)
        with clock.enforced():
            self._model.run(clock.deadline)
        ray = None if self._program.quadratic.nnz else self._model.farkas_ray()
        if ray is not None and (proof := certifier.farkas(ray)):
            return proof
        first = self._model.solution()
        if first and certifier.check(*first, request, answer):
            return answer
        if first and self._model.claims_optimum and self._is_enough(request, answer):
            return answer
        with clock.enforced():
            return answer if clock.expired else self._recover(first, request, answer, clock)
        return answer

    def _is_enough(self, request: Request, answer: Relaxation) -> bool:
        """Accept the last point without a proof, if it is feasible and the request wants no more."""
        if enough := request.heuristic and self._certifier.violation <= request.feasibility:
            answer.outcome = "optimal"
        return enough

    def _recover(
        self, first: tuple[Floats, Floats] | None, request: Request, answer: Relaxation, clock: Clock
    ) -> Relaxation:
        """Follow up an answer that failed the checks: polish it, look for a ray, then solve the scaled program anew."""
        certifier, scaling, data = self._certifier, self._scaling, self._certifier.data
        program = recovery.scaled(replace(self._program, cost=data.cost, lower=data.lower, upper=data.upper), scaling)
        price = scaling.port / scaling.cost

        def accepts(candidates: Iterator[tuple[Floats, Floats]]) -> bool:
            for x, y in candidates:
                if certifier.check(x * scaling.variable, y * price, request, answer) or clock.expired:
                    return True
                if self._is_enough(request, answer):
                    return True
            return False

        feasible = first is not None and certifier.violation <= FEASIBILITY
        if first and feasible and accepts(recovery.polished(program, first[0] / scaling.variable, first[1] / price)):
            return answer
        ray = recovery.farkas_ray(program, clock.deadline)
        if ray is not None and (proof := certifier.farkas(ray * price[: program.rows])):
            return proof
        ray = recovery.descent_ray(program, clock.deadline)
        if ray is not None and (proof := certifier.descent(ray * scaling.variable)):
            return proof
        for solution in recovery.alternative_solutions(program, clock.deadline):
            if accepts(chain([solution], recovery.polished(program, *solution))):
                break
        return answer
