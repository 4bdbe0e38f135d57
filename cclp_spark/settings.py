"""Every setting in one object, read from TOML and from overrides, with all faults reported together."""

from __future__ import annotations

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from cclp_spark.common.errors import InputError
from cclp_spark.evaluation.settings import EvaluationSettings
from cclp_spark.inputs.settings import InputSettings
from cclp_spark.lists.settings import ListSettings, ListsSettings
from cclp_spark.runs.settings import RunSettings

ANY_LIST = "NAME"


class Settings(RunSettings, ListsSettings, InputSettings):
    """What a run reads, how it ranks, and where it writes."""

    evaluation: EvaluationSettings = EvaluationSettings()


def load_settings(config: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Read the TOML file `config`, if any, and then apply `overrides`, whose keys are dotted: `graph.min_coviews`."""
    tree = _read_toml(Path(config)) if config is not None else {}
    for key, value in (overrides or {}).items():
        _put(tree, key, value)
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        # A setting that has several forms fails once for each. The deepest fault is in the form that was meant.
        faults = {_key(fault): fault for fault in sorted(error.errors(), key=lambda fault: len(fault["loc"]))}
        causes = (_describe(key, fault) for key, fault in faults.items())
        raise InputError("\n".join(causes), "docs/settings.md lists every setting.") from None


def declared_fields(section: type[BaseModel] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Each setting's dotted key and declaration."""
    for name, field in section.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from declared_fields(field.annotation, f"{prefix}{name}.")
        elif name == "lists":
            yield from declared_fields(ListSettings, f"lists.{ANY_LIST}.")
        else:
            yield prefix + name, field


def parse_value(key: str, text: str) -> Any:
    """What `--set KEY=TEXT` means. `a,b` is a list only where the setting is one; validation converts the rest."""
    field = dict(declared_fields()).get(re.sub(r"^lists\.[^.]+", f"lists.{ANY_LIST}", key))
    many = field is not None and _holds_many(field.annotation)
    if text.startswith(("[", "{") if many else ('"', "'")):
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {text}")["value"]
    if many:
        return [part.strip() for part in text.removeprefix("[").removesuffix("]").split(",") if part.strip()]
    return text


def _holds_many(annotation: Any) -> bool:
    return get_origin(annotation) in (tuple, dict) or any(map(_holds_many, get_args(annotation)))


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}.", "Check its path.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        cure = "Settings are TOML in UTF-8. Data files go after --ratings, --edges or --items."
        raise InputError(f"{path} is not a TOML file: {error}.", cure) from None


def _put(tree: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    for section in sections:
        tree = tree.setdefault(section, {})
        if not isinstance(tree, dict):
            raise InputError(f"{key} cannot be set, because {section} is a value and not a group of settings.")
    if isinstance(value, Mapping) and isinstance(tree.get(name), dict) and name != "boost":  # whose keys may hold dots
        for inner, entry in value.items():
            _put(tree[name], inner, entry)
    else:
        tree[name] = dict(value) if isinstance(value, Mapping) else value


def _key(fault: ErrorDetails) -> str:
    place = ".".join(map(str, fault["loc"]))
    return next((key for key in _known(place) if place.startswith(f"{key}.")), place)


def _known(key: str) -> list[str]:
    """Every setting, with those of lists under the name that `key` uses."""
    name = key.split(".")[1] if key.startswith("lists.") else ANY_LIST
    return [known.replace(ANY_LIST, name) for known, _ in declared_fields()]


def _describe(key: str, fault: ErrorDetails) -> str:
    known = _known(key)
    if fault["type"] == "extra_forbidden":
        given = fault["input"]
        while isinstance(given, dict) and given:  # a misspelt group: its first key helps to find the right one
            name, given = next(iter(given.items()))
            key = f"{key}.{name}"
        return f"There is no setting {key}. Did you mean {_nearest(key, known)}?"
    if fault["type"] == "model_type":
        example = next(name for name in known if name.startswith(f"{key}."))
        return f"{key} is a group of settings. Set one of them, such as {example}."
    if fault["type"] == "value_error":
        return f"{key or 'settings'}: {fault['ctx']['error']}."
    return f"{key} cannot be {fault['input']!r}: {fault['msg'].replace('Input', 'it', 1)}."


def _nearest(key: str, known: list[str]) -> str:
    """Compares last parts too, since a key is often spelt right but put in the wrong group."""

    def likeness(name: str) -> float:
        whole = difflib.SequenceMatcher(None, key, name).ratio()
        return whole + difflib.SequenceMatcher(None, key.rpartition(".")[2], name.rpartition(".")[2]).ratio()

    return max(known, key=likeness)
