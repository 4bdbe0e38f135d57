"""Settings of the signals."""

from __future__ import annotations

from typing import Literal

from pydantic import Field, field_validator

from cclp_spark.common.section import Section


class SignalSettings(Section):
    use: Literal["all", "paper"] = "all"
    """Every signal that the data allows, or the paper's four."""
    without: tuple[str, ...] = ("smoothed", "content_walks", "kinds")
    """Groups of signals to switch off, by their names in [the method](method.md#signals). `[]` uses them all."""

    @field_validator("without")
    @classmethod
    def _known_groups(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        from cclp_spark.signals.registry import all_groups  # slow to import, and most runs switch nothing off

        known = [group.name for group in all_groups()]
        if unknown := [name for name in names if name not in known]:
            raise ValueError(f"there is no signal group {unknown[0]!r}; the groups are {', '.join(known)}")
        return names


class LocalLearningSettings(Section):
    alpha: float = Field(default=0.8, ge=0, le=100)
    """An end's own neighbours should lie within this multiple of the pair's distance."""
    beta: float = Field(default=1.2, ge=0, le=100)
    """The other end's neighbours should lie beyond this multiple of it."""
    rho: float = Field(default=10.0, ge=0, le=1e4)
    """The price of missing either margin."""
    epsilon: float = Field(default=1e-4, ge=0, le=1)
    """The weight of the distance through common neighbours, which settles ties among optima."""
    kappa: float = Field(default=2.0, ge=1, le=1e4)
    """No feature weighs more than this multiple of an even share."""
