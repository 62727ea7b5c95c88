"""Fill a template. All text is escaped, pictures are images that can run nothing, and the page may fetch nothing."""

import base64
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from voltbound.circuits.text import printable
from voltbound.formats.writing import write_text
from voltbound.models.problem import Problem, model_of
from voltbound.version import __version__

VERSION = 1  # of the page's format


class Picture(NamedTuple):
    """One plot as two data URLs, for wide and for narrow screens."""

    wide: str
    narrow: str


def picture(draw: Callable[[str, bool], bytes]) -> Picture:
    """Draw a plot for both widths of screen. `draw` takes a file's suffix, and whether the screen is narrow."""
    return Picture(wide=embedded(draw(".svg", False)), narrow=embedded(draw(".svg", True)))


def embedded(svg: bytes) -> str:
    """An SVG image as a data URL."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def title_of(problem: Problem) -> str:
    return Path(path).name if (path := model_of(problem).path) else "a model"


def write_page(path: Path, template: str, **values: Any) -> None:
    environment = Environment(
        loader=PackageLoader("voltbound.output.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    # The page's content security policy allows only the script with this hash.
    digest = hashlib.sha256(environment.get_template("tree.js").render().encode()).digest()
    about = {"release": __version__, "format_version": VERSION, "script_hash": base64.b64encode(digest).decode()}
    write_text(path, environment.get_template(template).render(**about, **values) + "\n")
