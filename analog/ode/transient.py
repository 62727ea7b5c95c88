"""The accurate transient of a network, from SciPy's Radau integrator."""

import time

import numpy as np
from scipy.integrate import Radau

from voltbound.analog.machine import MachineError, Recording
from voltbound.analog.ode.dynamics import Dynamics
from voltbound.circuits.network import Network, Sources

_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-5, 1e-6  # the same as ngspice's transient is given
_MOMENTS_PER_STEP = 4  # Radau's steps are too long to be joined by straight lines


def transient(network: Network, sources: Sources, duration: float, moments: int, deadline: float) -> Recording:
    """Integrate from the discharged state for `duration` seconds, or until about `moments` points are recorded."""
    dynamics, end = Dynamics(network, sources), duration / network.time_constant
    times, states = [0.0], [np.zeros(dynamics.size)]
    solver = Radau(
        dynamics.rates, 0.0, states[0], end, rtol=_RELATIVE_ERROR, atol=_ABSOLUTE_ERROR, jac=dynamics.jacobian
    )
    while solver.status == "running" and len(times) < moments:
        if time.monotonic() > deadline:
            raise MachineError("the transient did not end in time")
        if failure := solver.step():
            raise MachineError(f"the transient failed: {failure}")
        between = np.linspace(solver.t_old, solver.t, _MOMENTS_PER_STEP + 1)[1:]
        times += between.tolist()
        states += list(solver.dense_output()(between).T.copy())
    return Recording(
        times=np.array(times) * network.time_constant,
        levels=np.array([state[: network.variables] for state in states]) * network.level_unit,
        reactions=np.array([dynamics.reactions(state) for state in states]) * network.reaction_unit,
    )
