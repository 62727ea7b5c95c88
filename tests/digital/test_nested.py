import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.boards import VOLTAGE
from tests.programs import EXAMPLES
from tests.trees import RandomTree, assert_agrees
from voltbound.analog.board.meter import Meter
from voltbound.digital.clock import Clock
from voltbound.digital.engines.factory import EngineFactory
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.methods.nested import stabilisation
from voltbound.digital.methods.nested.balancing import Balancer
from voltbound.digital.methods.nested.visits import NodeSolver
from voltbound.digital.model.tree import distinct_nodes, weights_by_depth
from voltbound.models.problem import model_of

seeds = st.integers(0, 10**6)


def check(seed, engine, **options):
    tree = RandomTree(seed)
    assert_agrees(vb.solve(vb.Tree(tree.graph), engine=engine, **options), tree.optimum())


@pytest.mark.parametrize(("engine", "method"), [("ode", "nested"), ("highs", "nested"), ("ode", "branch")])
@settings(max_examples=30)
@given(seeds)
def test_random_trees_match_the_deterministic_equivalent(engine, method, seed):
    check(seed, engine, method=method)


@pytest.mark.slow
def test_each_status_in_ngspice(ngspice):
    first = {
        np.sign(best) * np.isinf(best): seed for seed in range(12, -1, -1) for best in [RandomTree(seed).optimum()]
    }
    assert len(first) == 3
    for seed in first.values():
        check(seed, "spice")


def balanced(tree, total):
    root, make = model_of(vb.Tree(tree.graph)).root, EngineFactory("ode", VOLTAGE)
    weights = weights_by_depth(root)
    with closing(EnginePool(make(Meter()), make, Meter(), Clock(), None)) as engine_pool:
        solver = NodeSolver(root, engine_pool)
        balancer = Balancer(root, solver, 0.5, lambda _: None)
        assert balancer.balance([total / len(weights) / weight for weight in weights])
    return balancer, solver


def bounded_tree(seed):
    tree = RandomTree(seed)
    assume(all(math.isfinite(v.domain.hull[1] - v.domain.hull[0]) for v in tree.variables) and tree.optimum() < np.inf)
    return tree


@settings(max_examples=15)
@given(seeds, st.sampled_from([3.0, 0.3, 1e-3]))
def test_the_sum_of_the_eps_bounds_the_true_error(seed, total):
    tree = bounded_tree(seed)
    balancer, _ = balanced(tree, total)
    cost = sum(weight * visit.cost for visit, weight in balancer.visits())
    assert balancer.root.bound - 1e-7 <= tree.optimum() <= cost + 1e-6
    assert cost - balancer.root.bound <= total


@settings(max_examples=10)
@given(seeds)
def test_every_cut_lies_below_the_true_value_function(seed):
    tree, rng = bounded_tree(seed), np.random.default_rng(seed)
    balancer, solver = balanced(tree, 1e-2)
    columns, checked = {None: []}, 0
    for (visit, _), name in zip(balancer.visits(), nx.dfs_preorder_nodes(tree.graph, 0), strict=True):
        own = [j for j, owner in enumerate(tree.owners) if owner == name]
        columns[visit] = [columns[visit.parent][k] for k in visit.node.inherited] + own
        pool = solver.pools.get(visit.node.fan)
        for spread in (0, 0.2, 2) if pool else ():
            hulls = np.array([tree.variables[j].domain.hull for j in columns[visit]]).T
            x = np.clip(visit.values + spread * rng.normal(size=len(visit.values)), *hulls)
            truth = tree.optimum(nx.descendants(tree.graph, name), dict(zip(columns[visit], x, strict=True)))
            at, checked = x[: pool.slopes.shape[1]], checked + 1
            assert pool.floor(at) * tree.weights[name] <= truth + 1e-6
            assert truth == np.inf or pool.depth(at) <= 1e-6
    assume(checked)


def test_a_node_that_is_unbounded_without_its_cuts(engine):
    x, y = vb.Variable("x", min=0), vb.Variable("y")
    graph = nx.DiGraph([("now", "later")])
    graph.add_node("now", objective=-x)
    graph.add_node("later", objective=y, constraints=[y >= 3 * x - 2e3, y >= 0])
    result = vb.solve(vb.Tree(graph), engine=engine)
    assert result.x == pytest.approx({"x": 2e3 / 3, "y": 0}, abs=1e-2)


def test_a_chain_deeper_than_pythons_stack():
    graph = nx.path_graph(1200, nx.DiGraph)
    for node in graph:
        graph.add_node(node, objective=vb.Variable(f"x{node}", min=1))
    problem = vb.Tree(graph)
    assert len(list(distinct_nodes(model_of(problem).root))) == 1200
    assert vb.solve(problem, engine="highs", method="branch").objective == pytest.approx(1200)


def test_the_answer_does_not_depend_on_the_executor(monkeypatch):
    from distributed import Client

    for name in ("_MIN_NONZEROS", "_MIN_CASES"):  # or so small a tree would make one task, which is never handed out
        monkeypatch.setattr(f"voltbound.digital.methods.nested.visits.{name}", 1)
    problem = vb.read(EXAMPLES / "hydro.cor")

    def answer(**options):
        result = vb.solve(problem, engine="ode", **options)
        return result.x, result.relaxations, [moment[1:] for moment in result.history]

    alone = answer()
    assert answer(jobs=2) == alone
    with ThreadPoolExecutor(3) as threads:
        assert answer(executor=threads) == alone
    with Client(processes=False, n_workers=1, protocol="inproc", dashboard_address=None) as client:
        assert answer(executor=client.get_executor()) == alone


def test_limits_and_tolerances():
    problem = vb.read(EXAMPLES / "hydro.cor")
    whole = vb.solve(problem, engine="ode", method="branch")
    final = vb.solve(problem, engine="ode", gamma=0.9, depth_tolerances=[1, 10, 100])
    assert (final.method, list(final.x)) == ("nested", list(whole.x))
    assert final.objective == pytest.approx(whole.objective, rel=1e-6)
    assert len(final.history) > final.iterations > 1
    for early in (
        vb.solve(problem, engine="ode", gap=0.2),
        vb.solve(problem, engine="ode", node_limit=final.nodes - 20),
    ):
        assert early.bound <= whole.objective * (1 + 1e-9) <= early.objective * (1 + 2e-9)
        assert early.nodes < final.nodes
    assert vb.solve(problem, engine="ode", time_limit=0).stop == "time_limit"


def test_mistakes_in_a_tree_are_named():
    x = vb.Variable("x", min=0, integer=True)
    graph = nx.DiGraph([(0, 1), (0, 2)])
    nx.set_node_attributes(graph, {1: x, 2: x}, "objective")
    with pytest.raises(vb.InputError, match="node 2: 'x' belongs to node 1"):
        vb.Tree(graph)
    graph.add_node(0, variables=[x], constraints={"floor": x >= 0.5})
    assert vb.solve(vb.Tree(graph), engine="ode").objective == pytest.approx(2)
    with pytest.raises(vb.InputError, match="continuous variables only"):
        vb.solve(vb.Tree(graph), method="nested")
    graph.add_node(1, constraints={"area": x * x <= 4})
    with pytest.raises(vb.InputError, match="node 1: constraint 'area' is not linear"):
        vb.Tree(graph)
    with pytest.raises(vb.InputError, match="one root"):
        vb.Tree(nx.DiGraph([(0, 2), (1, 2)]))
    with pytest.raises(vb.InputError, match="needs a tree"):
        vb.solve(vb.Problem(minimize=x), method="nested")


def test_nodes_with_no_variables(engine):
    x = vb.Variable("x", min=0)
    graph = nx.DiGraph([(0, 1), (0, 2), (2, 3), (2, 4)])
    graph.add_node(1, objective=7)
    graph.add_node(2, objective=x)
    graph.add_node(3, constraints=[x >= 2])
    assert vb.solve(vb.Tree(graph), engine=engine).objective == pytest.approx(9)


def test_a_stabilised_root_reaches_the_same_optimum(monkeypatch):
    rng, stock = np.random.default_rng(0), vb.variables("stock", 14, min=0, max=50)
    graph, mixes = nx.DiGraph(), rng.random((14, 14)) * (rng.random((14, 14)) < 0.4)
    graph.add_node("now", objective=rng.uniform(1, 2, 14) @ stock)
    for k in range(3):
        short = vb.variables(f"short{k}", 14, min=0)
        graph.add_node(k, objective=30 * short.sum(), constraints=list(mixes @ stock + short >= rng.uniform(5, 20, 14)))
        graph.add_edge("now", k, probability=1 / 3)
    tree = vb.Tree(graph)
    moves, move = [], stabilisation.Stabiliser.move
    monkeypatch.setattr(
        stabilisation.Stabiliser, "move", lambda self, root: move(self, root) or moves.append(self.has_moved)
    )
    stabilised, whole = vb.solve(tree, engine="ode"), vb.solve(tree, engine="highs", method="branch")
    assert stabilised.proven and stabilised.objective == pytest.approx(whole.objective, rel=2e-6)
    assert sum(moves) > 5 and stabilised.bound <= whole.objective + 1e-7
