"""What a solve can add to its answer: an exact certificate, and a conflict. Both use the solve's engine and clock."""

import logging
import os
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.errors import InputError, ModelWarning
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import SolveState
from voltbound.formats.writing import OutputError, fail
from voltbound.models.problem import Problem, model_of

_log = logging.getLogger(__name__)


class Evidence:
    """Raises InputError at once if a certificate is wanted and the model cannot have one."""

    def __init__(self, problem: Problem, certificate: str | os.PathLike[str] | None, conflict: bool) -> None:
        self._problem, self._path, self._conflict = (
            problem,
            None if certificate is None else Path(certificate),
            conflict,
        )
        self._failure: OutputError | None = None
        self.is_wanted = bool(self._path or conflict)
        if self._path:
            from voltbound.formats.exact import exact_model

            if self._path.suffix.lower() in (".sol", ".bz2"):
                raise InputError("a certificate's name should end in .vipr or .vipr.gz", str(self._path))
            self._exact = exact_model(problem)

    def gather(self, engine_pool: EnginePool, options: Options, state: SolveState) -> dict[str, Any]:
        """The result's fields `certificate` and `conflict`."""
        state.clock.interruptible = True  # Ctrl-C must not cost the answer
        if state.trace and state.trace.timeline:  # further networks do not hold the search's variables
            state.trace.timeline.names = ()
        wants_conflict = self._conflict and state.status == "infeasible"
        return {
            "certificate": self._path and self._certificate(self._path, engine_pool, options, state),
            "conflict": self._find_conflict(engine_pool, options) if wants_conflict else None,
        }

    def report_failure(self) -> None:
        """Fail if the certificate could not be written. That waits until the answer is safe."""
        if self._failure:
            fail(self._failure)

    def _certificate(self, path: Path, engine_pool: EnginePool, options: Options, state: SolveState) -> dict[str, Any]:
        from voltbound.digital.methods.exact.search import NoProofError, ProofSearch
        from voltbound.formats.vipr.writer import ViprWriter

        outcome: dict[str, Any] = {"file": None, "bound": None, "objective": None, "steps": None, "reason": None}
        exact, clock, proof = self._exact, state.clock, None
        try:
            if state.status not in ("optimal", "infeasible"):
                unbounded = state.status == "unbounded"
                raise NoProofError(
                    "the format cannot state that a model is unbounded"
                    if unbounded
                    else "the solve itself proved nothing"
                )
            with closing(ViprWriter(exact, path)) as writer:
                with clock.enforced():
                    search = ProofSearch(
                        exact, model_of(self._problem).equivalent(), engine_pool.engine, options, state, writer
                    )
                    proof = search.run()
                if proof is None:
                    raise NoProofError
                writer.finish(*proof)
        except (OSError, OutputError) as error:
            self._failure = error if isinstance(error, OutputError) else OutputError.of(path, error)
            return outcome | {"reason": self._failure.cause.replace("cannot write here", "it cannot be written")}
        except (NoProofError, InputError) as error:
            reason = error.cause if isinstance(error, InputError) else str(error)
            if isinstance(error, NoProofError) and clock.expired and state.stop == "converged":
                reason = "its search was interrupted" if clock.interrupted else "its search reached the time limit"
            kept = f"; {path} is left as it was" * path.is_file()
            warnings.warn(f"there is no certificate, because {reason}{kept}", ModelWarning, stacklevel=2)
            return outcome | {"reason": reason}
        _log.info("Certificate: nodes %d, steps %d", search.nodes, writer.derivations)
        bound, objective = (
            None if end is None else float(end + exact.constant) for end in (proof.bound, proof.objective)
        )
        return outcome | {"file": str(path), "bound": bound, "objective": objective, "steps": writer.derivations}

    def _find_conflict(self, engine_pool: EnginePool, options: Options) -> dict[str, Any]:
        from voltbound.digital.methods.conflict import find_conflict
        from voltbound.formats.statement import Statement
        from voltbound.formats.toml.writer import stated_row

        model = model_of(self._problem).equivalent()
        program, (members, irreducible) = model.program, find_conflict(model, engine_pool, options)
        rows, *sides = (np.flatnonzero(part).tolist() for part in np.split(members, [program.rows, len(program.lower)]))
        lower, upper = (
            {model.names[j]: _finite(model.domains[j].bounds[side]) for j in sides[side]} for side in (0, 1)
        )
        limits = {model.row_names[i]: [_finite(program.lower[i]), _finite(program.upper[i])] for i in rows}
        conflict = {"rows": limits, "lower_bounds": lower, "upper_bounds": upper, "irreducible": irreducible}
        if model.nonlinear.keys() & rows:
            # Inside, such a row limits a measure of its violation, which is nothing that the user wrote.
            statement = Statement(model, str, str)
            if logic := [row for i in rows if (row := statement.rows[i]).switch or row.order]:
                for row in logic:
                    limits[row.name] = [_finite(row.lower), _finite(row.upper)] if row.switch else [None, None]
                conflict["logic"] = {row.name: stated_row(row, statement) for row in logic}
        return conflict


def _finite(value: float) -> float | None:
    return float(value) + 0.0 if np.isfinite(value) else None
