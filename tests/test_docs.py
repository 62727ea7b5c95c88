"""Every example in the manual runs, every link resolves, and the API page lists every public name."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import voltbound as vb
from tests.programs import EXAMPLES

ROOT = EXAMPLES.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(language):
    return [
        pytest.param(text, id=name_of(page))
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
        if not text.startswith("make")
    ]


def prose(page):
    """The page without its fenced code blocks."""
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    """The anchors of the page's headings, as GitHub makes them. `mkdocs build --strict` checks those of the site."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=name_of)
def test_relative_links_resolve(page):
    links = re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not resolves(page, link)] == []


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^::: voltbound\.(\w+)$", prose(ROOT / "docs/reference/signatures.md"), re.MULTILINE)
    described = re.findall(r"^\| `(\w+)", prose(ROOT / "docs/reference/api.md"), re.MULTILINE)
    assert sorted(listed) == sorted(set(described)) == sorted([*vb.__all__, *vb._MODULES])


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples(code):
    names = {}
    exec(code, names)
    assert names["result"].status == "optimal" if "result" in names else "assert " in code


@pytest.mark.parametrize("text", blocks("toml"))
def test_model_and_hardware_examples(text, tmp_path):
    (path := tmp_path / "example.toml").write_text(text)
    if "[variables]" in text:
        assert vb.solve(vb.read(path), engine="ode").status == "optimal"
    else:
        assert vb.solve(vb.read(EXAMPLES / "bakery.toml"), hardware=path, network="opamp").status == "optimal"


@pytest.mark.parametrize("commands", blocks("sh"))
@pytest.mark.slow
def test_shell_examples(ngspice, commands, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(["sh", "-ec", commands], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True)
    assert run.returncode == 0, run.stderr
