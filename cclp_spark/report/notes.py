"""What a reader of a run should know or worry about. The report and the closing summary both say it."""

from __future__ import annotations

import re

from cclp_spark.lists.names import LINKS, NO_PROBABILITY, Validation, title_of
from cclp_spark.report.page import FEW_QUERIES
from cclp_spark.runs.manifest import Manifest
from cclp_spark.signals.wording import signal_name

DOMINANT = 0.5
_VALUES = re.compile(r"""['"].*['"]|\d([.,]\d+)?E\+\d\d""", re.DOTALL)  # to the last quote, since ids may hold quotes
_ABOUT_ITEMS = re.compile(r"one item, |the \w+ and the catalogue share|[\d,]+ ids of the \w+ are spelt")
_NAMES_GUESTS = re.compile(r"ratings\.guests(=| is )")
_GUESTS = "The run guessed which ids are placeholders for guests, and left their rows out. See ratings.guests."


def notes_on(manifest: Manifest) -> list[str]:
    notes = [*manifest.inputs.warnings, *manifest.rules.notes]
    if capped := manifest.graph.capped_users:
        notes.append(f"{capped:,} users are over graph.max_items_per_user, and count with their latest items only.")
    if manifest.graph.links == 0:
        notes.append(
            "No two items have enough users in common for a link (graph.min_coviews), "
            "so the lists rest mostly on features and popularity."
        )
    if LINKS in manifest.validations and not (manifest.probability and manifest.probability.links):
        notes.append(NO_PROBABILITY)
    if manifest.refiltered:
        notes.append(
            f"These are the lists of run {manifest.refiltered} under these rules and catalogue. Figures are that run's."
        )
    if manifest.model.reused:
        notes.append(f"The model and its figures come from run {manifest.model.trained_in}.")
    if manifest.publication.status == "backfill":
        notes.append("This run is of an older date than the published one, which it does not replace.")
    if manifest.publication.status != "held":
        notes += manifest.publication.falls
    for name, found in manifest.served_first.items():
        notes += [f"{title_of(name)}: {doubt}" for doubt in _doubts(found)] if found else []
    for name, listed in manifest.most_listed.items():
        for own in (
            own for own in listed if own.first > DOMINANT and manifest.coverage[name] >= FEW_QUERIES and name != LINKS
        ):
            cure = "If it is no product, such as postage, keep it off with rules.only; or lower max_exposure."
            notes.append(f"{title_of(name)}: {own.item} is first on {own.first:.0%} of the lists. {cure}")
    return notes


def notes_without_users(manifest: Manifest) -> list[str]:
    """For the report, which gets mailed around. A value from the input is taken for a user's id unless it is an item's.

    A file of blocks counts too: if its first column is not called user, its users are reported as unknown items.
    """
    doubtful = [note for note in manifest.inputs.warnings if not _ABOUT_ITEMS.match(note)]
    doubtful += [note for note in manifest.rules.notes if note.partition(": ")[0].endswith(".blocks")]
    return list(dict.fromkeys(_without_values(note) if note in doubtful else note for note in notes_on(manifest)))


def _without_values(note: str) -> str:
    masked = _GUESTS if _NAMES_GUESTS.search(note) else _VALUES.sub("…", note)
    return note if masked == note else f"{masked} The whole warning is in manifest.json."


def rivals_of(found: Validation) -> list[tuple[str, float]]:
    """The best first."""
    if not found.peers and found.best_signal in found.signals:
        return [(signal_name(found.best_signal), found.signals[found.best_signal])]
    return sorted(found.rivals.items(), key=lambda rival: -rival[1])


def _doubts(found: Validation) -> list[str]:
    doubts = [found.note] if found.note else []
    if 0 < found.queries < FEW_QUERIES:
        doubts.append(f"Only {found.queries} queries were held out, so its figure says little.")
    for peer, value in rivals_of(found)[:1]:
        if found.quality is not None and value > found.quality + found.margin:
            doubts.append(f"It does worse than its best peer ({peer}), {found.quality:.3f} against {value:.3f}.")
    return doubts
