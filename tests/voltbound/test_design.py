import json
import math

import pytest

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.arguments import hardware_of
from voltbound.formats.toml.hardware_writer import hardware_text
from voltbound.studies.search import Search

BAKERY, PRICED = EXAMPLES / "bakery.toml", EXAMPLES / "priced.hardware"
RANGES = {"bits": (6, 16), "amplifier_bandwidth": "5e7:5e8:3"}


def design(**options):
    usual = {"ranges": RANGES, "hardware": PRICED, "seeds": 2, "runs": 8, "jobs": 1}
    return vb.design(vb.read(BAKERY), **usual | options)


def searched(row_of, ranges, trials):
    """A search on rows that a formula gives, and the runs that it made."""
    made = []

    def evaluate(wanted):
        made.extend(wanted)
        blank = {"deadline": None, "steps": 1, "modelled_seconds": 1, "worst_seconds": 1, "modelled_cost": None}
        return [[blank | {"seed": seed} | row_of(seed=seed, **setting)] for setting, seed in wanted]

    (search := Search(ranges, range(5), "energy", 0.9, evaluate)).explore(trials)
    return search, search.confirmed(), made


def test_the_search_finds_a_least_energy_that_lies_at_the_edge_of_the_yield():
    def row_of(a, b, seed):
        return {"modelled_joules": (1 + (a - 7) ** 2 / 8) * 1.4**b * (1 + seed / 10), "proven_steps": int(b >= 3)}

    _, (winner, again), made = searched(row_of, {"a": range(12), "b": range(9)}, 60)
    assert winner.setting == {"a": 7, "b": 3} and len(made) < 12 * 9 * 5 / 5
    assert {seed for _, seed in made[:-5]} == set(range(5)) and again.seeds == (5, 6, 7, 8, 9)


def test_a_setting_that_fails_on_new_seeds_gives_way_to_the_next():
    def row_of(a, seed):
        return {"modelled_joules": a, "proven_steps": int(a > 1 or seed < 5)}

    search, (winner, again), _ = searched(row_of, {"a": [1, 2, 3]}, 40)
    assert winner.setting == {"a": 2} and again.seeds[0] == 10 and search.front() == [winner]


def test_the_winners_file_repeats_its_figures_and_a_stopped_design_resumes(tmp_path):
    def stop(done, _):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        design(csv=tmp_path / "d.csv", progress=stop)
    before = (tmp_path / "d.csv").read_text().splitlines()
    found = design(csv=tmp_path / "d.csv", winner=tmp_path / "best.toml")
    after = (tmp_path / "d.csv").read_text().splitlines()
    assert len(before) == 6 and set(before) < set(after) and len(after) == found.runs + 1
    assert found == design() and found.winner in found.front and found.confirmation.seeds == (2, 3)
    for hardware in (tmp_path / "best.toml", found.hardware):
        joules = [vb.solve(vb.read(BAKERY), engine="ode", hardware=hardware, seed=k).modelled_joules for k in (2, 3)]
        assert sum(joules) / 2 == pytest.approx(found.confirmation.joules)


def test_a_hardware_file_keeps_tables_and_infinities(tmp_path):
    keys = {"base": "bench", "name": 'a "b"', "adc_bits": math.inf, "adjust": (("R1", 1.5),), "diode": "drop"}
    (path := tmp_path / "h.toml").write_text(hardware_text(keys, ["two\nlines"]))
    assert hardware_of(path) == hardware_of(keys)


def test_a_hardware_file_keeps_a_manufacturers_part(tmp_path):
    (library := tmp_path / "part.lib").write_text(".subckt AMP p m o vp vm\nE1 o 0 p m 1e5\n.ends\n")
    part = {"file": library, "name": "AMP", "pins": ["in+", "in-", "out", "V+", "V-"]}
    stated = hardware_of({"base": "bench", "amplifier_model": part, "amplifier_gain": 2e4})
    keys = {"base": "bench", "name": "mine", "amplifier_model": stated.amplifier_model, "amplifier_gain": 2e4}
    (path := tmp_path / "h.toml").write_text(hardware_text(keys))
    again = hardware_of(path)
    assert again.amplifier_model.identity == stated.amplifier_model.identity
    assert again.unmeasured == stated.unmeasured


def test_with_no_winner_it_exits_with_1_and_writes_no_hardware(run, tmp_path):
    flags = ["--range", "bits=8,12", "--deadline", "1e-12", "--seeds", "1", "--jobs", "1", "--json"]
    code, out, _ = run("design", BAKERY, *flags, "--winner", tmp_path / "best.toml")
    assert code == 1 and json.loads(out)["winner"] is None and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ranges": {}}, "at least one parameter"),
        ({"minimize": "weight"}, "minimize must"),
        ({"min_yield": 90}, "min_yield must"),
        ({"runs": 0}, "runs must"),
        ({"dedline": 1}, "did you mean 'deadline'"),
        ({"winner": PRICED}, "this is the input file"),
        ({"minimize": "cost", "hardware": "chip"}, "no modelled cost"),
    ],
)
def test_bad_options(change, cause):
    with pytest.raises(vb.InputError, match=cause):
        design(**change)


@pytest.mark.slow
def test_it_comes_within_a_tenth_of_a_whole_study_in_a_fifth_of_its_runs(tmp_path):
    ranges = {"bits": "6:16:6", "amplifier_bandwidth": "4e6:5e8:5", "capacitance": "1e-12:1.6e-11:3"}
    options = {"steps": {"c": [[-4, -2, -1, 0]]}, "hardware": PRICED, "seeds": 5, "jobs": 1, "csv": tmp_path / "s.csv"}
    found = vb.design(cart := vb.read(EXAMPLES / "cart.toml"), ranges=ranges, min_yield=1, **options)
    rows = vb.study(cart, sweep=ranges, **options)
    settings = [rows[k : k + 5] for k in range(0, len(rows), 5)]
    best = min(sum(row["modelled_joules"] for row in own) / 5 for own in settings if all(row["proven"] for row in own))
    assert found.winner.joules <= 1.1 * best and found.runs <= len(rows) / 5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_processes_and_a_dask_cluster_find_the_same():
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert design(scheduler=cluster.scheduler_address) == design(jobs=2) == design()
