"""The pages, in headless Chromium."""

import os
import re
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

import voltbound as vb
from tests.programs import EXAMPLES

ATTACK = "<script>alert(1)</script>"
QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ["headless", "disable-dev-shm-usage", *QUIET.split(), *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


def visit(browser, page, width=1100, scheme="light"):
    """Returns the page's text, after checking that it is whole, silent and no wider than the screen."""
    screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.execute_cdp_cmd(
        "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    )
    browser.get(page.as_uri())
    assert browser.get_log("browser") == []
    assert not re.search(r'(src|srcset|href)="(?!data:)', page.read_text())
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth > 0)")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert not [
        script for script in browser.find_elements(By.TAG_NAME, "script") if "alert" in script.get_property("text")
    ]
    return browser.find_element(By.TAG_NAME, "main").text


def hostile():
    names = [ATTACK, "=1+1"]
    arrays = {
        "lower": 0,
        "upper": 10,
        "integer": True,
        "maximize": True,
        "names": names,
        "row_names": ['"><b>', "{{7}}"],
    }
    return vb.Problem.from_arrays([5, 8], [[1, 1], [5, 9]], row_upper=[6, 45], **arrays)


def test_the_page_of_a_solve(browser, tmp_path):
    result = vb.solve(hostile(), engine="ode", rules="plain", report=(page := tmp_path / "solve.html"))
    text = visit(browser, page)
    assert "The maximum is 40, and it is proven" in text and ATTACK in text and "=1+1" in text
    assert len(browser.find_elements(By.TAG_NAME, "img")) == 3
    nodes, told = browser.find_elements(By.CSS_SELECTOR, "#tree circle"), []
    assert len(nodes) >= result.nodes > 3
    for k, node in enumerate(nodes):
        node.click() if k % 2 else webdriver.ActionChains(browser, duration=0).move_to_element(node).perform()
        told.append(browser.find_element(By.ID, "node").text)
    assert "branched" in told[0] and "Bound: 41.25" in told[0]
    assert any(f"Branch: {ATTACK} " in text for text in told)
    assert any("best point" in text and "Bound: 40" in text for text in told)


def test_a_large_tree_is_summarised_on_a_narrow_dark_screen(browser, tmp_path):
    weights = np.random.default_rng(1).uniform(10, 30, (3, 24))
    arrays = {"row_upper": 200, "lower": 0, "upper": 1, "integer": True}
    problem, page = vb.Problem.from_arrays(-weights.sum(axis=0), weights, **arrays), tmp_path / "large.html"
    vb.solve(problem, engine="highs", rules="plain", node_limit=500, report=page)
    text = visit(browser, page, 360, "dark")
    counts = dict(re.findall(r"(branched|open|pruned|infeasible|best point): ([\d,]+)", text))
    assert "The node limit ended the search" in text and "The first 300 nodes are drawn" in text
    assert sum(int(count.replace(",", "")) for count in counts.values()) == 1 + 2 * int(counts["branched"])
    colours = [
        browser.find_element(By.TAG_NAME, "body").value_of_css_property(key) for key in ("background-color", "color")
    ]
    paper, ink = (int(re.search(r"\d+", colour)[0]) for colour in colours)
    assert paper < 50 and ink > 200


@pytest.mark.slow
def test_the_pages_of_a_comparison_and_a_study(browser, run, tmp_path):
    shutil.copy(EXAMPLES / "bakery.toml", model := tmp_path / "<img src=x onerror=alert(1)>.toml")
    flags = "--engine", "highs", "--peer", "HiGHS", "--jobs", 2, "--report", tmp_path / "compare.html"
    assert run("compare", model, EXAMPLES / "blend.lp", *flags)[0] == 0
    text = visit(browser, tmp_path / "compare.html", 360)
    assert model.name in text and "No two proven answers disagree" in text and "Performance profile" in text
    hardware = {"base": "bench", "name": ATTACK}
    vb.study(
        vb.read(model), sweep={"leak": [0, 0.01]}, seeds=2, jobs=1, hardware=hardware, report=tmp_path / "study.html"
    )
    assert "4 of 4 runs proved their answer" in visit(browser, tmp_path / "study.html", 360)


@pytest.mark.parametrize(
    ("name", "flags", "sentence"),
    [
        ("hydro.cor", [], "The minimum is 3513.8"),
        ("alloy.toml", ["--method", "support"], "The minimum is 544.3"),
        ("workshop.toml", [], "The minimum is 1799.3"),
        ("units.csv", ["--demand", 850, "--hardware", "bench"], "The minimum is 8398.7"),
        ("knapsack.mps", ["--time-limit", 0], "The time limit ended the search: no feasible point was found."),
    ],
)
@pytest.mark.slow
def test_every_method_and_ending_has_a_page(run, tmp_path, name, flags, sentence):
    run("solve", EXAMPLES / name, "--engine", "ode", "--report", tmp_path / "page.html", *flags)
    assert sentence in (tmp_path / "page.html").read_text()


def test_a_result_prints_for_a_terminal_and_a_notebook():
    result = vb.solve(hostile(), engine="ode")
    assert str(result).startswith("status     optimal (proven)\nobjective  40\n")
    assert "&lt;script&gt;alert(1)" in result._repr_html_() and "<script" not in result._repr_html_()


@pytest.mark.parametrize("name", ["turbines.toml", "workshop.toml", "hydro.cor"])
def test_a_callback_watches_and_stops(name):
    problem, seen = vb.read(EXAMPLES / name), []
    whole = vb.solve(problem, engine="ode", callback=seen.append)
    assert whole.status == "optimal" and seen[-1].gap <= 1e-6
    stopped = vb.solve(problem, engine="ode", callback=lambda now: now.objective is not None)
    assert (stopped.status, stopped.stop) == ("feasible", "interrupted")
    assert stopped.objective == next(now.objective for now in seen if now.objective is not None)
