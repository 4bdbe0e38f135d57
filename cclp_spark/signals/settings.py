"""Settings of the signals."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from cclp_spark.common.section import Section

BlockName = Literal["paths", "walks", "degrees", "local", "communities", "content", "smoothed", "coviews", "popularity"]


class SignalSettings(Section):
    use: Literal["all", "paper"] = "all"
    """Every signal that the data allows, or the paper's four."""
    without: tuple[BlockName, ...] = ()
    """Blocks of signals to switch off."""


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
