"""What a reader of a run should know or worry about. The report and the closing summary both say it."""

from __future__ import annotations

from cclp_spark.lists.names import Validation, title_of
from cclp_spark.report.page import FEW_QUERIES
from cclp_spark.runs.manifest import Manifest
from cclp_spark.signals.wording import signal_name


def notes_on(manifest: Manifest) -> list[str]:
    notes = [*manifest.inputs.warnings, *manifest.rules.notes]
    if capped := manifest.graph.capped_users:
        notes.append(f"{capped:,} users are over graph.max_items_per_user, and count with their latest items only.")
    if not manifest.graph.links:
        notes.append(
            "No two items have enough users in common for a link (graph.min_coviews), "
            "so the lists rest mostly on features and popularity."
        )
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
    return notes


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
