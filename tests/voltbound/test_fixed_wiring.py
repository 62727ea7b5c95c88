"""With fixed wiring a machine is loaded once, whatever the search or the loop does."""

import numpy as np
import pytest

import voltbound as vb
from tests.programs import EXAMPLES, as_problem, planted
from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.arguments import family_of, mismatch_of
from voltbound.digital.engines.factory import EngineFactory
from voltbound.digital.open_loop.board import fixed_board
from voltbound.models.problem import model_of

OPAMP = {"network": "opamp", "hardware": "bench"}
X, Y = vb.Variable("x", min=0, max=4), vb.Variable("y", min=-1, max=3)
LADDERS = vb.Problem(minimize=vb.sin(3 * X) - Y**2 + 0.3 * X, constraints=[X + Y <= 4.5])


class Counting:
    def __init__(self, network="voltage", hardware="ideal"):
        family = family_of(network)
        factory = EngineFactory("ode", family, mismatch=mismatch_of(hardware, 1, family))
        self._machine, self.networks = RestMachine() if family.exact else factory.board(), []

    def load(self, network):
        self.networks.append(network)
        self._machine.load(network)

    def __getattr__(self, name):
        if name not in ("set_sources", "discharge", "settle"):
            raise AttributeError(name)
        return getattr(self._machine, name)


@pytest.mark.parametrize("options", [{}, {"hardware": "precision"}, OPAMP], ids=["ideal", "precision", "opamp"])
@pytest.mark.parametrize("name", ["turbines.toml", "knapsack.mps", "ladders"])
def test_a_search_loads_once(name, options):
    problem = LADDERS if name == "ladders" else vb.read(EXAMPLES / name)
    result = vb.solve(problem, engine=(machine := Counting(**options)), wiring="fixed", **options)
    assert result.proven and len(machine.networks) == 1
    assert result.objective == pytest.approx(vb.solve(problem, engine="highs").objective, rel=3e-6)
    if options == OPAMP:
        family = family_of("opamp")
        board, loaded = (
            fixed_board(model_of(problem), family, mismatch_of("bench", 0, family).hardware),
            machine.networks[0],
        )
        network = board.wiring.network
        assert (network.turns != loaded.turns).nnz == (network.coupling != loaded.coupling).nnz == 0
        assert np.array_equal(np.concatenate(network.leak), np.concatenate(loaded.leak))
        assert len(board.names) == network.ports


@pytest.mark.parametrize("hardware", ["ideal", "precision"])
def test_a_loop_loads_once(hardware):
    convex, rng = planted(1, variables=8, rows=5)[0], np.random.default_rng(0)
    machine, problem = Counting(), as_problem(convex)
    with (
        vb.Solver(problem, engine=machine, wiring="fixed", hardware=hardware) as solver,
        vb.Solver(problem, engine="highs") as peer,
    ):
        for cost in convex.cost * rng.uniform(0.9, 1.1, (30, 8)):
            ours, theirs = solver.solve(c=cost), peer.solve(c=cost)
            assert ours.status == theirs.status and ours.objective == pytest.approx(theirs.objective, rel=1e-5)
    assert len(machine.networks) == 1


def test_a_limit_with_no_diode_is_refused_and_the_solver_goes_on():
    with vb.Solver(
        vb.Problem.from_arrays([1, 2], [[1, 1]], row_lower=1, lower=0), engine="ode", wiring="fixed"
    ) as solver:
        assert solver.solve().objective == pytest.approx(1)
        with pytest.raises(vb.InputError, match="no diode for the upper limit of variable 1"):
            solver.solve(upper=[0.5, np.inf])
        assert solver.solve(upper=np.inf, c=[3, 2]).objective == pytest.approx(2)


@pytest.mark.parametrize("quadratic", [None, [[1, 0], [0, 0]]])
def test_rays_are_proven_on_one_network(quadratic):
    for status, upper in (("unbounded", np.inf), ("infeasible", -1)):
        problem = vb.Problem.from_arrays([0, -1], [[1, 0]], Q=quadratic, row_upper=min(upper, 5), lower=0)
        result = vb.solve(problem, engine=(machine := Counting()), wiring="fixed")
        assert (result.status, len(machine.networks)) == (status, 1)


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (vb.read(EXAMPLES / "channels.toml"), {}, "smooth term of"),
        (vb.Problem(minimize=X, constraints={"area": X * Y >= 1}), {}, "area"),
        (LADDERS, {"method": "benders"}, "benders"),
        (LADDERS, {"jobs": 2}, "one machine"),
        (LADDERS, {"conflict": True}, "further networks"),
    ],
)
def test_what_needs_new_coefficients_is_refused(problem, options, cause):
    with pytest.raises(vb.InputError, match=cause):
        vb.solve(problem, engine="ode", wiring="fixed", **options)
