"""Which of a user's files holds the events and which the catalogue, and whether the events are ratings or edges."""

from collections.abc import Sequence

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.columns import candidates
from cclp_spark.inputs.detect import detect
from cclp_spark.inputs.events import Events
from cclp_spark.inputs.plan import ReadPlan
from cclp_spark.inputs.raw import Connect
from cclp_spark.inputs.settings import InputSettings, Role
from cclp_spark.inputs.values import distinct, repeats

SHARED_IDS = 0.2  # the two ends of links draw on one set of ids, and users and items on two


def detect_files(connect: Connect, settings: InputSettings, files: Sequence[str], roles: Sequence[Role]) -> ReadPlan:
    """Read one file in the role of `roles` that suits it best, and any other as the catalogue."""
    fits = {}
    faults: dict[str, InputError] = {}
    for file in files:
        for role in roles:
            try:
                events = detect(connect, _with_paths(settings, {role: file}), {}).events
            except InputError as fault:
                faults.setdefault(file, fault)
                continue
            first, second = map(distinct, events.ids.values())
            share_ids = len(first & second) > SHARED_IDS * min(len(first), len(second))
            if role == "ratings" or len(roles) == 1 or named_outright(events) or share_ids:
                fits[file, role] = _fit(events)
    if not fits:
        causes, cures = (dict.fromkeys(getattr(f, part) for f in faults.values()) for part in ("cause", "cure"))
        raise InputError("\n".join(causes), "\n".join(cures))
    file, role = max(fits, key=lambda reading: fits[reading])
    catalogue = next((other for other in files if other != file), None)
    return detect(connect, _with_paths(settings, {role: file, "items": catalogue}), {})


def named_outright(events: Events) -> bool:
    """Whether the settings or the names of its columns say which role it has."""
    table = events.table
    return all(table.stated(part) or (table.named and candidates([field], part)) for part, field in events.ids.items())


def _fit(events: Events) -> tuple[bool, int, bool]:
    """Names count most. Then ids repeat among events, as they do not in a catalogue."""
    first_guess = "rating" in events.roles or "src" in events.roles
    return named_outright(events), sum(map(repeats, events.ids.values())), first_guess


def _with_paths(settings: InputSettings, paths: dict[Role, str | None]) -> InputSettings:
    sources = {str(role): getattr(settings, role).model_copy(update={"path": path}) for role, path in paths.items()}
    return settings.model_copy(update=sources)
