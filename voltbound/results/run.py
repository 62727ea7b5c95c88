"""One run of a comparison."""

from typing import NamedTuple


class Run(NamedTuple):
    """One solver's outcome on one model. A figure that the solver did not give is None.

    Attributes:
        model: The name of the model.
        solver: The name of the solver.
        status: A status as in `Result`, or `unsupported`, `crashed` or `hung`.
        objective: The objective value of the best point found.
        bound: The solver's bound on the optimum.
        gap: |objective - bound| / max(1, |objective|).
        nodes: The number of search-tree nodes.
        seconds: The wall time.
        modelled_seconds: The time that the modelled analog hardware would take.
        note: A remark, such as why the model is unsupported or the run failed.
        modelled_joules: The energy that the modelled analog hardware would use.
        budget: The parts of `modelled_seconds`, as in `Result`.
        timing: The timing of an analog engine, as in `Result`.
        size: The model's nonzeros plus its variables.
        accuracy: The gaps and the rows' tolerance that were asked for, if `accuracy` was given.
        passes: The passes of an analog engine.
        network: The circuit, if circuits are compared. The other fields below are then those of `simulate`.
        raw_error: The bare circuit's relative error in the objective.
        settling_time: Its modelled settling time, or None if it does not come to rest.
        parts: Its number of parts.
        step: In a loop, the number of the step, from 1. In a match it is `first`, `median` or `worst`.
        kind: The kind of problem: `LP`, `MILP`, `box QP`, `dense QP`, `sparse QP`, `MIQP` or `nonlinear`.
        signals: The model's variables, plus its rows and variables that have a limit.
        controller: Whether the digital part of `budget` was `measured` or `counted`.
    """

    model: str
    solver: str
    status: str
    objective: float | None
    bound: float | None
    gap: float | None
    nodes: int | None
    seconds: float | None
    modelled_seconds: float | None
    note: str | None
    modelled_joules: float | None = None
    budget: dict[str, float] | None = None
    timing: str | None = None
    size: int | None = None
    accuracy: float | None = None
    passes: int | None = None
    network: str | None = None
    raw_error: float | None = None
    settling_time: float | None = None
    parts: int | None = None
    step: int | str | None = None
    kind: str | None = None
    signals: int | None = None
    controller: str | None = None

    @property
    def case(self) -> str:
        """The model's name, with the accuracy if one was given, and the step of a loop."""
        step = f", {self.step} step" if isinstance(self.step, str) else f", step {self.step}" if self.step else ""
        return (self.model if self.accuracy is None else f"{self.model} at {self.accuracy:g}") + step
