"""Models whose answer turns on an overflow, a function's domain, a pole, a jump or a free variable."""

import re
import time
from math import e, exp, log, pi, sin, sqrt

import numpy as np
import pytest

import voltbound as vb
from tests.formulas import sample
from voltbound.digital.model.evaluation import evaluate

# Each model is its objective, the ranges of its variables and its rows, and has its optimum or its status beside it.
OVERFLOWS = {
    "min -x; x in 0 705; log(1+exp(x)) <= 900": -705,
    "min -x; x in 0 1e5; log(1+exp(x)) <= 9e4": -9e4,
    "min log(1+exp(x)) - 1.5*x; x in -1e10 1e10": -5e9,
    "max log(1+exp(x)) - 0.5*x; x in -900 1000": 500,
    "min log(exp(x)+exp(2*x)) - 3*x; x in 0 900": -900,
    "min log(exp(x)+exp(y)) - x - y; x in 0 1000; y in 0 800": -800,
    "min x; x in 0 1000; log(1+exp(x)) == 800": 800,
    "min x; x in 0 1000; y in 1 2; log(exp(x)+y) >= 800": 800,
    "min x; x in -1000 1000; y in 0 2; log(exp(x)+y) >= 60": 60,
    "min x; x in 0 1000; log(exp(x)-1) >= 800": 800,
    "min x; x in -1000 0; log(exp(x)) >= -900": -900,
    "max exp(x)/(1+exp(x)) + x; x in 0 1000": 1001,
    "max x; x in 0 1000; exp(x)*exp(-x) <= 2": 1000,
    "max x; x in 0 2000; log(1+2^x) <= 1000": 1000 / log(2),
    "max n; n in 0 1000 int; log(1+exp(n)) <= 900.5": 900,
}
SWITCHES = {
    "min x; x in -5 5; u in 0 1 int; u == 1 -> sqrt(x-1) >= 1; u == 0 -> sqrt(-x-1) >= 1": -5,
    "min x; x in -5 5; u in 0 1 int; u == 1 -> log(x) >= 1; u == 0 -> log(-x) <= 1": -e,
    "min x + 3*u; x in -5 5; u in 0 1 int; u == 1 -> 1/x >= 1; x == 0": 0,
    "min -u; x in -5 -1; u in 0 1 int; u == 1 -> sqrt(x) <= 1": 0,
    "min x - u; x in -5 5; y in -1 1; u in 0 1 int; u == 1 -> sqrt(x*y - 1) + log(x - y) >= 0": -5,
    "min -x; x in 0 1000; u in 0 1 int; u == 1 -> exp(x) <= 5": -1000,
    "min x; x in -inf inf; u in 0 1 int; u == 1 -> sqrt(x) >= 1; u == 0 -> x >= -7": -7,
    "min x - u; x in -5 5; t in 0 0; u in 0 1 int; u == 1 -> x/t >= 1": -5,
    "min if(x, sqrt(x), -x) - 0.1*x; x in -4 4": 0,
    "min if(x, log(x), 0) + x; x in -1 1 int": -1,
}
DOMAINS = {
    "min x + t*log(x); x in -5 5; t in 0 0; y in 0 1; x*y <= 4": 0,
    "min x + 0*sqrt(x); x in -5 5": 0,
    "min x; x in -1 5; sqrt(x*x - 4)^0 >= 0": 2,
    "min sqrt(x*x - 1); x in -2 2": 0,
    "min sqrt(1 - x^2 - y^2) + x; x in -2 2; y in -2 2": -1,
    "min sqrt(log(x)) + x; x in 0 3": 1,
    "min x - y^0.3; x in 0 1; y in -32 0": 0,
    "min x - y^0.1; x in 0 1; y in -3 3; y + x <= 0": 0,
    "min x + log(y); x in 0 1; y in -3 0": "infeasible",
    "min asin(x) + acos(x) + atan(x); x in -5 5": pi / 4,
    "min acos(x*y) + x; x in 0 3; y in 0 2": 0.5,
    "min x^y; x in 0 2 int; y in 1 3 int": 0,
    "min x^y; x in -2 2; y in 1 3": -8,
    "max x^y; x in -3 2; y in 1.5 2.5": 9,
    "min x^y; x in -3 3 int; y in -2 3 int": -27,
    "min x^x; x in 0 2": exp(-1 / e),
    "min x^x; x in -2 2": -1,
    "min x^x + x; x in 0 3 int": 1,
    "min (-2)^y; y in 0 4.5": -8,
    "min y + 0^y; y in -1 1": 0,
    "min x; x in -2 -1; y in 1.2 1.8; x^y <= 5": "infeasible",
}
POLES = {
    "min y; x in 0 3; y in 0 2; 1/x >= 2": 0,
    "max x; x in -3 3; 1/(x-1) >= 2": 1.5,
    "max x; x in 0 1; log(x) <= -50": 0,
    "min x/y; x in 0 1; y in 0 1": 0,
    "min (x+2*y)/(x+y); x in 0 1; y in 0 1": 1,
    "max x*y/(x+y); x in 0 6; y in 0 3": 2,
    "max 1/(1/x+1/y); x in 0 6; y in 0 3": 2,
    "min x + y; x in 0 9; y in 0 9; x*y/(x+y) >= 1": 4,
    "min x + y; x in 0 9e6; y in 0 9e6; x*y/(x+y) >= 1e6": 4e6,
    "min x + y; x in 0.1 9; y in 0.2 9; (x-0.1)*(y-0.2)/(x+y-0.3) >= 1": 4.3,
    "min x + y; x in 0 1; y in 0 1; x*y/(x+y) >= 1": "infeasible",
    "min 2*x*(x-1) - x; x in 0 2048; abs(x/x) <= 0": "infeasible",
    "min x^-1*x; x in 0 1": 1,
    "max sin(x)/x; x in -2 3": 1,
    "min (exp(x)-1)/x; x in 0 1": 1,
    "max (1-cos(x))/x^2; x in 0 1": 0.5,
    "min (x - sin(x))/x^3; x in 0 2": (2 - sin(2)) / 8,
    "max x*log(x) - x; x in 0 1": 0,
    "min x^2*log(x); x in -1 1": -0.5 / e,
    "min x*log(x/y); x in 0 1; y in 0 1": -1 / e,
    "min y*exp(x/y) - 2*x; x in 0 1; y in 0 1": 0,
    "min y*exp(x/y) - 4*x; x in -1 3; y in 0 1": 4 - 4 * log(4),
    "min x^2/y + y + x; x in 0 1; y in 0 1": 0,
}
JUMPS = {
    "min y; x in 0 2; y in -1 1; y^2 + fixed(x) == 1.2": -sqrt(0.2),
    "min x - fixed(x); x in 0 1": -1,
    "min -fixed(x); x in 0 1e-10": -1,
    "max fixed(x-2) + fixed(y-3); x in 0 5; y in 0 5; x + y <= 5": 1,
    "max ceil(x) + ceil(y); x in 0 5; y in 0 5; x + y <= 5": 6,
    "min floor(x) + floor(y); x in 0 5; y in 0 5; x + y >= 5": 4,
    "max floor(x/49); x in 0 49": 1,
    "max x - floor(x); x in 0 5": 1,
    "min floor(n/3) - 0.3*n; n in 0 100 int": -0.6,
    "max floor(x*y) - x - y; x in 0 3; y in 0 3": 3,
    "min if(x - 1, x, 5); x in -2 3": 1,
    "max if(x - y, 1, 0) + x; x in 0 1; y in 0 1; x <= y": 1,
}
GROWTH = {
    "min x^6 - 15*x^4 + 27*x^2 + 250; x in -inf inf": 7,
    "min x^4 + y^4 - 4*x*y; x in -inf inf; y in -inf inf": -2,
    "min x^3 - 6*x^2 + 9*x; x in 0.5 inf": 0,
    "min x^2 - 4*abs(x); x in -inf inf": -4,
    "min x^4 - 100*x^3; x in -inf inf": -10546875,
    "min t; t in -inf inf; x in -inf inf; y in 0 1 int; x^4 - 2*x^2 + 9 + y <= t": 8,
    "min x; x in -inf inf; x^4 - 5*x^2 + 4 <= 0": -2,
    "min n^4 - 20*n^2 + n; n in -inf inf int": -102,
    "min -x*y; x in 0 inf; y in 0 1; z in 0 1; y + z <= 0": 0,
    "min -x*y; x in 0 inf; y in 0 1; x*y <= 7": -7,
}
UNBOUNDED = [
    "min x; x in -inf inf; x^2 >= 4",
    "min n; n in -inf inf int; n^2 >= 4",
    "min x^4 - y^3; x in -inf inf; y in -inf inf",
    "max x*y; x in 0 inf; y in 0 inf; x - y <= 5",
    "max x; x in 0 inf; y in 0 inf; x*y == 1",
    "max x; x in -inf inf; y in -inf inf; y >= x^2",
    "max x; x in 0 inf; y in 0 inf; x^2 - y^2 <= 1",
    "min x + sin(x); x in -inf inf",
    "max log(x); x in 1 inf",
    "min log(x); x in 0 1",
    "min 1/(x - 0.3); x in -1 1",
    "min x/(x - y)^2; x in -3 4; y in -3 4; min(sin(x), x) >= -1.8",
]
MODELS = OVERFLOWS | SWITCHES | DOMAINS | POLES | JUMPS | GROWTH | dict.fromkeys(UNBOUNDED, "unbounded")


def as_toml(model):
    objective, *parts = model.split("; ")
    lines = [f'{objective[:3]}imize = "{objective[4:]}"']
    for k, part in enumerate(parts):
        if found := re.fullmatch(r"(\w+) in (\S+) (\S+)( int)?", part):
            integer = "true" if found[4] else "false"
            lines.append(f"variables.{found[1]} = {{ min = {found[2]}, max = {found[3]}, integer = {integer} }}")
        else:
            lines.append(f'constraints.c{k} = "{part}"')
    return "\n".join(lines)


def check(model, engine, read_text, tmp_path):
    problem, answer = read_text("model.toml", as_toml(model)), MODELS[model]
    result = vb.solve(problem, engine=engine, time_limit=60)
    assert result.status == (answer if isinstance(answer, str) else "optimal")
    if result.status == "optimal":
        assert result.objective == pytest.approx(answer, rel=3e-6, abs=3e-6)
        assert (result.bound - answer) * (1 if model.startswith("min") else -1) <= 1e-9 * max(1, abs(answer))
        (tmp_path / "x.sol").write_text("".join(f"{name} {value!r}\n" for name, value in result.x.items()))
        assert vb.verify(tmp_path / "x.sol", problem).verified


@pytest.mark.parametrize(
    "model", [pytest.param(m, marks=[pytest.mark.slow] * bool(k % 4)) for k, m in enumerate(MODELS)]
)
def test_the_answer_is_proven_and_verified(model, read_text, tmp_path):
    check(model, "ode", read_text, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("model", list(MODELS)[::2])
def test_highs_proves_it_too(model, read_text, tmp_path):
    check(model, "highs", read_text, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("model", [*(next(iter(kind)) for kind in (OVERFLOWS, SWITCHES, POLES, JUMPS)), UNBOUNDED[0]])
def test_ngspice_proves_one_of_each_kind(model, ngspice, read_text, tmp_path):
    check(model, "spice", read_text, tmp_path)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("min x*log(y); x in 0 1; y in 0 1; x <= y", r"x\*log\(y\) could not be bounded near a pole"),
        ("min x; x in -inf inf; sin(x) >= 0.5", "'x' is in a nonconvex term and has no bound"),
    ],
)
def test_a_search_that_cannot_end_in_a_proof_ends_with_its_cause(model, cause, read_text):
    with pytest.warns(vb.ModelWarning, match=cause):
        result = vb.solve(read_text("model.toml", as_toml(model)), engine="ode")
    assert (result.status, result.stop, result.bound) == ("feasible", "stalled", None)


def test_slight_negative_curvature_counts_over_a_wide_range(read_text):
    model = as_toml("min x^2 - 2.0000000001*x*y + y^2; x in 0 1e6; y in 0 1e6")
    result = vb.solve(read_text("model.toml", model), engine="ode")
    assert result.bound <= -100 and result.objective == pytest.approx(-100, abs=0.1)


def test_a_small_value_of_a_discrete_variable_is_not_taken_for_the_pole():
    x = vb.Variable("x", values=[0, 1e-9, 1])
    assert vb.solve(vb.Problem(minimize=vb.log(x)), engine="ode").x == {"x": 1e-9}


def test_rounding_does_not_give_a_value_to_a_pole():
    x, y = vb.Variable("x"), vb.Variable("y")
    assert np.isnan(evaluate((x + 0.5 * y) ** -0.1, {"x": -0.023438930511474707, "y": 2 * 0.023438930511474707}))
    assert np.isnan(evaluate(vb.maximum(1, vb.log(x)), {"x": -1.0}))
    assert evaluate(vb.log(vb.exp(x) + vb.exp(y)), {"x": -1e10, "y": -2e10}) == -1e10


@pytest.mark.parametrize("nest", [lambda u, y: abs(u - y), lambda u, y: abs(u - 1) + u / 2, lambda u, y: y / (u + 1)])
def test_a_deep_expression_keeps_to_the_time_limit(nest):
    u, y = vb.Variable("x", min=-3, max=3), vb.Variable("y", min=-3, max=3)
    for _ in range(95):
        u = nest(u, y)
    began = time.process_time()
    result = vb.solve(vb.Problem(minimize=y, constraints=[u <= 0.7]), engine="ode", time_limit=0.2)
    assert result.seconds < 2 or time.process_time() - began < 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::voltbound.ModelWarning")
@pytest.mark.parametrize(("engine", "scaled"), [("ode", False), ("ode", True), ("highs", True)])
def test_no_claim_about_a_random_model_contradicts_a_grid(engine, scaled, read_text):
    proven = 0
    for seed in range(60):
        model = sample(seed, scaled=scaled)
        best = np.nan_to_num(model.costs(model.points), nan=np.inf).min()
        result = vb.solve(read_text("model.toml", model.text), engine=engine, node_limit=30)
        assert result.status != "infeasible" or best == np.inf, seed
        assert result.status == "infeasible" or (result.bound or -np.inf) <= best + 1e-7 * max(1, abs(best)), seed
        if result.status == "optimal":
            cost = model.costs(
                {name: np.array([value]) for name, value in result.x.items()}, 1e-5 * (1 + abs(model.limit))
            )
            assert cost[0] == pytest.approx(result.objective, rel=1e-6, abs=1e-6), seed
        proven += result.status in ("optimal", "infeasible", "unbounded")
    assert proven >= 48
