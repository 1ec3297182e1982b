"""The HTML report: one page that needs no network and no script, and stays small whatever the capture."""

import base64
import hashlib
import os
import re
from importlib.resources import files
from itertools import takewhile
from typing import Any, BinaryIO, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from tcdissect import __version__
from tcdissect.check.results import CaptureResult
from tcdissect.check.rules import RULES
from tcdissect.report import fates, wording
from tcdissect.report.html import chart, diff, fields, plot
from tcdissect.report.html.view import LEVELS, CaptureView
from tcdissect.report.run import Group, Run, is_right
from tcdissect.report.safe import printable

CAPTURE_OCTETS = 1_900_000
"""The most that one capture may take of a page."""
CAMPAIGN_OCTETS = (1_700_000, 6_000_000)
SHARE_OCTETS = 8_000
"""A campaign has a share for each capture, within those bounds. Past them a capture keeps its first findings."""

_LONGEST_TEXT = 1200
_WEIGHT = {"fail": 8, "inconclusive": 2, "pass": 1, "error": 1}
_FIRST_OF_GROUP = 10
_ROUNDS = 3


class _Body(NamedTuple):
    markup: Markup
    octets: int
    complete: bool
    """More room would not show more of it."""


def write(run: Run, file: BinaryIO) -> None:
    templates = _environment()
    script = _asset("page.js")
    groups = run.groups()
    page = templates.get_template("campaign.html" if run.is_campaign else "single.html").render(
        run=run,
        groups=groups,
        folder=_common_folder(run),
        bodies=_campaign_bodies(templates, groups) if run.is_campaign else [_body(templates, run.captures[0])],
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    file.write(page.encode())


def _body(templates: Environment, capture: CaptureResult, prefix: str = "", allowed: int = CAPTURE_OCTETS) -> _Body:
    """One capture, in the most detail that fits."""
    for detail in LEVELS:
        pieces, size = [], 0
        for piece in templates.get_template("capture.html").generate(view=CaptureView(capture, detail, prefix)):
            pieces.append(piece)
            size += len(piece.encode())
            if size > allowed and detail is not LEVELS[-1]:
                break
        else:
            break
    return _Body(Markup("".join(pieces)), size, complete=detail is LEVELS[0] or allowed == CAPTURE_OCTETS)


def _campaign_bodies(templates: Environment, groups: list[Group]) -> list[_Body]:
    """The captures in the order of their groups. Failures get the most room, above all the first of each kind.

    The room that one round leaves over goes to the captures that it had to fold.
    """
    captures = [capture for group in groups for capture in group.captures]
    weights = [
        _WEIGHT[group.verdict] * (1 if position else _FIRST_OF_GROUP)
        for group in groups
        for position in range(len(group.captures))
    ]
    least, most = CAMPAIGN_OCTETS
    budget = min(max(SHARE_OCTETS * len(captures), least), most)
    bodies = [_Body(Markup(), 0, complete=False)] * len(captures)
    for _ in range(_ROUNDS):
        folded = [index for index, body in enumerate(bodies) if not body.complete]
        room = budget - sum(body.octets for body in bodies if body.complete)
        weight_left = sum(weights[index] for index in folded)
        for index in reversed(folded):
            allowed = min(CAPTURE_OCTETS, room * weights[index] // weight_left)
            bodies[index] = _body(templates, captures[index], f"c{index + 1}-", allowed)
            room -= bodies[index].octets
            weight_left -= weights[index]
        if not any(bodies[index].complete for index in folded):
            break
    return bodies


def _common_folder(run: Run) -> str:
    """What all paths start with, up to a separator. The table leaves it out."""
    folders = zip(*(re.findall(r"[^/\\]*[/\\](?=.)", capture.path) for capture in run.captures), strict=False)
    return "".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, folders))


def _environment() -> Environment:
    templates = Environment(
        loader=PackageLoader(__name__),
        autoescape=True,
        finalize=_as_text,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.globals.update(
        version=__version__,
        RULES=RULES,
        wording=wording,
        fates=fates,
        counted=wording.counted,
        is_right=is_right,
        sequence=chart.sequence,
        compare=diff.compare,
        dump=diff.dump,
        describe=fields.describe,
        latency_plot=plot.latency_plot,
    )
    templates.filters.update(
        number="{:,}".format,
        seconds=wording.seconds,
        sentence=wording.sentence,
        basename=os.path.basename,
    )
    return templates


def _as_text(value: Any) -> Any:
    """Every value passes here on its way into the page, so none can bring a control character or be endless."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    more = len(value) - _LONGEST_TEXT
    return printable(value) if more <= 0 else f"{printable(value[:_LONGEST_TEXT])}… ({more:,} more characters)"


def _asset(name: str) -> str:
    return (files(__name__) / "templates" / name).read_text(encoding="utf-8")
