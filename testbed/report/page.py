"""One HTML file that needs nothing else."""

import base64
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.inputs.errors import printable
from testbed.report.figures import draw
from testbed.report.layout import Layout
from testbed.results.run_folder import FIGURES, REPORT, is_ours, set_aside, unusable, write_whole

MOST_ROWS, ROWS_IN_VIEW = 200, 6
MOST_DOUBTS = 12
PHONE_INCHES = 3.8

_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf"}


@dataclass(frozen=True)
class Chapter:
    title: str
    findings: Sequence[Finding]
    remark: str = ""
    prefix: str = ""  # of its figures' files
    folded: bool = False  # until the reader opens it


class Link(NamedTuple):
    text: str
    to: str


@dataclass(frozen=True)
class Detail:
    """A part of the page that is shown only when a link leads to it."""

    name: str
    title: str
    about: str
    table: Finding
    links: Sequence[Link]


@dataclass(frozen=True)
class Page:
    title: str
    verdict: str
    about: str
    doubts: Sequence[str]
    chapters: Sequence[Chapter]
    layout: Layout | None = None
    replay: Mapping[str, Any] | None = None  # for graph.js
    stills: Iterable[Finding] = ()  # figures that are only for files
    search: Mapping[str, Any] | None = None  # for search.js
    notes: Sequence[str] = ()  # which help to read it, and cast no doubt
    lead: Finding | None = None  # a table that comes before all else
    details: Sequence[Detail] = ()
    back: Link | None = None  # to the page that this one is a part of


def _cell(cell: Cell) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.{6 if abs(cell) < 0.01 else 3}f}".rstrip("0").rstrip(".")
    return "" if cell is None else printable(str(cell))


def _url(kind: str, content: bytes) -> str:
    return f"data:{_TYPES[kind]};base64,{base64.b64encode(content).decode()}"


def _with_code(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _filled(finding: Finding) -> list[int]:
    """The columns that have anything in them."""
    every = range(len(finding.columns))
    return [at for at in every if any(_cell(row[at]) for row in finding.rows if at < len(row))]


def render(page: Page, drawn: dict[str, dict[str, bytes]], live: bool = False) -> str:
    """`drawn` gets each figure, by name and type."""

    def embedded(finding: Finding, prefix: str) -> Iterator[dict[str, str]]:
        for name, picture in ((prefix + name, each) for name, each in finding.pictures.items()):
            drawn[name] = draw(finding.title, picture, _TYPES, page.layout)
            found = {kind: _url(kind, content) for kind, content in drawn[name].items()}
            if isinstance(picture, Plot):
                height = 2.8 + 0.2 * (len(picture.lines) + len(picture.rows))
                narrow = replace(picture, inches=(PHONE_INCHES, height))
                found["narrow"] = _url("svg", draw(finding.title, narrow, ["svg"])["svg"])
            yield {"name": name} | found

    assets = files(__package__) / "assets"
    needed = (
        "page.js",
        *("graph.js", "details.js", "controls.js") * bool(page.replay),
        *("search.js",) * bool(page.search),
        *("live.js",) * live,
    )
    script = "".join((assets / name).read_text(encoding="utf-8") for name in needed)
    environment = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    environment.filters["with_code"] = _with_code
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html.j2").render(
        page=page,
        live=live,
        embedded=embedded,
        filled=_filled,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        most_rows=MOST_ROWS,
        rows_in_view=ROWS_IN_VIEW,
        most_doubts=MOST_DOUBTS,
    )


def write(page: Page, folder: Path, figures: bool) -> Path:
    """With `figures`, each is also written as a file of each type."""
    drawn: dict[str, dict[str, bytes]] = {}
    html = render(page, drawn)
    try:
        if not is_ours(folder / REPORT):
            set_aside(folder / REPORT)
        write_whole(folder / REPORT, html.encode(errors="replace"))
        if figures:
            for still in page.stills:
                for name, picture in still.pictures.items():
                    drawn[name] = draw(still.title, picture, _TYPES, page.layout)
            (folder / FIGURES).mkdir(exist_ok=True)
            for name, kinds in drawn.items():
                for kind, content in kinds.items():
                    file = re.sub(r"[^\w.+-]", "_", f"{name}.{kind}")  # names are stored data
                    write_whole(folder / FIGURES / file, content)
    except OSError as error:
        raise unusable(folder / REPORT, error) from None
    return folder / REPORT
