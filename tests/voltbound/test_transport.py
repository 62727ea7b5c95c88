from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import EXAMPLES

GRAVEL = (EXAMPLES / "gravel.graphml").read_text()


def random_graph(seed, nodes=6, edges=16):
    rng = np.random.default_rng(seed)
    graph = nx.MultiDiGraph() if seed % 2 else nx.DiGraph()
    demands = rng.integers(-5, 6, nodes - 1).tolist()
    graph.add_nodes_from((k, {"demand": d}) for k, d in enumerate([*demands, -sum(demands)]))
    for u, v in rng.integers(nodes, size=(edges, 2)).tolist():
        limited = {"capacity": int(rng.integers(12)), "weight": int(rng.integers(-3, 9))}
        graph.add_edge(u, v, **(limited if rng.random() < 0.6 else {"weight": int(rng.integers(4, 9))}))
    return graph


def cost_or_infinity(graph):
    try:
        return nx.min_cost_flow_cost(graph)
    except nx.NetworkXUnfeasible:
        return np.inf


def shape_of(flows):
    return {key: shape_of(item) for key, item in flows.items()} if isinstance(flows, dict) else None


@settings(max_examples=15)
@given(st.integers(0, 10**6))
@pytest.mark.slow_on_spice
def test_linear_transport_agrees_with_networkx(engine, seed):
    graph = random_graph(seed)
    problem = vb.Transport(graph)
    result, best = vb.solve(problem, engine=engine), cost_or_infinity(graph)
    assert result.status == ("infeasible" if best == np.inf else "optimal")
    if best < np.inf:
        assert result.objective == pytest.approx(best, abs=1e-4)
        assert shape_of(problem.flows(result)) == shape_of(nx.min_cost_flow(graph))


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_fixed_charges_against_every_choice_of_edges(seed):
    graph = nx.MultiDiGraph(random_graph(seed))
    charged = list(graph.edges)[:5]
    nx.set_edge_attributes(graph, dict.fromkeys(charged, 7), "fixed")
    best = np.inf
    for closed in (closed for count in range(6) for closed in combinations(charged, count)):
        rest = graph.copy()
        rest.remove_edges_from(closed)
        best = min(best, cost_or_infinity(rest) + 7 * (5 - len(closed)))
    result = vb.solve(vb.Transport(graph), engine="ode")
    assert result.objective == (None if best == np.inf else pytest.approx(best, abs=1e-4))


@pytest.mark.parametrize(
    ("trunk", "cost", "oil"),
    [({"capacity": 7}, 19, 6), ({"curve": lambda f: 6 * vb.sqrt(f)}, 6 * 10**0.5 + 10, 6), ({"fixed": 40}, 46, 0)],
)
def test_commodities_share_an_edge(engine, trunk, cost, oil):
    graph = nx.MultiDiGraph()
    graph.add_node("port", demand={"oil": -6, "gas": -4})
    graph.add_node("town", demand={"oil": 6, "gas": 4})
    graph.add_edge("port", "town", "pipe", weight=1, **trunk)
    graph.add_edge("port", "town", "road", weight={"oil": 5, "gas": 4})
    problem = vb.Transport(graph)
    result = vb.solve(problem, engine=engine)
    assert result.objective == pytest.approx(cost)
    assert problem.flows(result)["oil"]["port"]["town"] == pytest.approx({"pipe": oil, "road": 6 - oil}, abs=1e-5)


def test_a_cycle_of_negative_cost_is_unbounded():
    graph = nx.DiGraph([(1, "1", {"weight": -2}), ("1", 1, {"weight": 1})])
    assert vb.solve(vb.Transport(graph), engine="ode").status == "unbounded"


def test_a_cost_that_falls_in_steps_pays_for_a_cycle():
    graph = nx.DiGraph(
        [("a", "b", {"capacity": 5, "curve": "-2*floor(flow)"}), ("b", "a", {"capacity": 9, "weight": 1})]
    )
    assert vb.solve(vb.Transport(graph), engine="ode").objective == pytest.approx(-5)


def test_graphml_as_networkx_writes_it(tmp_path):
    graph = random_graph(5)
    nx.write_graphml(graph, tmp_path / "net.graphml")
    result = vb.solve(vb.read(tmp_path / "net.graphml"), engine="ode")
    assert result.objective == pytest.approx(nx.min_cost_flow_cost(graph))


def test_graphml_defaults_and_commodities(read_text):
    problem = read_text(
        "net.graphml",
        """<graphml><key id="w" for="all" attr.name="weight"><default>3</default></key>
        <key id="o" for="node" attr.name="demand.oil"/><key id="g" for="node" attr.name="demand.gas"/>
        <graph edgedefault="directed"><edge source="a" target="b"/>
        <node id="a"><data key="o">-2</data><data key="g">-1</data></node>
        <node id="b"><data key="o">2</data><data key="g">1</data></node></graph></graphml>""",
    )
    result = vb.solve(problem, engine="ode")
    assert result.objective == pytest.approx(9)
    assert problem.flows(result)["gas"] == {"a": {"b": pytest.approx(1)}, "b": {}}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('target="north"', 'target="nort"', "did you mean 'north'"),
        (">40<", ">-40<", "capacity must not be negative"),
        (">-70<", ">much<", "demand: expected a number"),
        ("sqrt(flow)", "sqrt(flux)", "edge mine->depot: unknown variable 'flux'"),
        ("</node>", "</nod>", "not valid XML"),
        ('<edge source="mine"', '<edge directed="false" source="mine"', "no direction"),
    ],
)
def test_bad_graphml(read_text, old, new, message):
    with pytest.raises(vb.InputError, match=message) as caught:
        read_text("net.graphml", GRAVEL.replace(old, new, 1))
    assert caught.value.line == GRAVEL.count("\n", 0, GRAVEL.index(old)) + 1


def test_a_problem_from_arrays_is_solved_but_has_no_flows():
    problem = vb.Transport.from_arrays([1, 2], [[1, 1]], [3], [3], lower=0)
    result = vb.solve(problem, engine="ode")
    assert (result.objective, problem.commodities) == (pytest.approx(3), ())
    with pytest.raises(vb.InputError, match="no edges"):
        problem.flows(result)
