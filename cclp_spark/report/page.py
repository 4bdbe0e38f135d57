"""A report as one HTML file that loads nothing from elsewhere, and runs no script but its own."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

from cclp_spark.report.figures import Explorer, Figure


@dataclass(frozen=True)
class Verdict:
    tone: Literal["better", "level", "worse"]
    headline: str
    detail: str


@dataclass(frozen=True)
class Remark:
    """A figure or a title, with some words below it."""

    text: str
    below: str = ""
    item: str | None = None
    """The one that it leads to."""


@dataclass(frozen=True)
class ListLine:
    title: str
    tone: str
    standing: str
    """The tone in words."""
    cells: Mapping[str, Remark]
    warnings: Sequence[str]


@dataclass(frozen=True)
class Chapter:
    title: str
    lead: str
    figures: Sequence[Figure]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    verdict: Verdict
    counts: Mapping[str, Remark]
    chapters: Sequence[Chapter]
    """Those with no figure are left out."""
    notes: Sequence[str] = field(default_factory=list)
    lines: Sequence[ListLine] = ()

    def html(self, asks_server: bool = False) -> str:
        loader = PackageLoader("cclp_spark.report")
        templates = Environment(
            loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        explores = any(isinstance(figure, Explorer) for chapter in self.chapters for figure in chapter.figures)
        script = loader.get_source(templates, "explorer.js")[0] if explores else ""
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        return templates.get_template("page.html").render(
            page=self, script=script, digest=digest, asks_server=asks_server
        )


FEW_QUERIES = 30
TONES = ("worse", "level", "better")


def with_verb(words: str, verb: str) -> str:
    """Goals and signals are described as if users opened items. `verb` is what they did, if the run says."""
    return words.replace("opened", verb or "opened")


def together(verdicts: Sequence[Verdict]) -> Verdict:
    """Several lists are as good as the worst of them, which the headline names."""
    worst, *others = sorted(verdicts, key=lambda own: TONES.index(own.tone))
    rest = [words for own in others for words in (own.headline, own.detail)]
    return Verdict(worst.tone, worst.headline, " ".join(filter(None, [worst.detail, *rest])))


def compare(model: str, rival: str, gain: tuple[float, float], queries: int, figures: str) -> Verdict:
    """`gain` is the interval of the model's lead. Only a lead that is clear of zero counts."""
    if queries < FEW_QUERIES:
        figures = f"{figures} So few queries say little.".lstrip()
    if queries > 1 and gain[0] > 0:
        return Verdict("better", f"{model} beats {rival}.", figures)
    if queries > 1 and gain[1] < 0:
        return Verdict("worse", f"{model} does worse than {rival}.", figures)
    return Verdict("level", f"{model} is not clearly better or worse than {rival}.", figures)
