"""What a report can show, with the geometry worked out. Each class has a macro of its name in figures.html."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

Point = tuple[float, float]


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: list[tuple[float, str]]

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)

    @staticmethod
    def from_zero(label: str, values: Sequence[float]) -> Axis:
        top = max(values, default=0) or 1
        unit = 10 ** math.floor(math.log10(top / 5))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor * 6 >= top)
        ticks = [step * number for number in range(math.ceil(top / step - 1e-9) + 1)]
        return Axis(label, 0, ticks[-1], [(tick, f"{tick:g}") for tick in ticks])

    @staticmethod
    def of_powers(label: str, logs: Sequence[float]) -> Axis:
        """An axis for values that are already logs to base ten."""
        top = max(math.ceil(max(logs, default=0)), 1)
        return Axis(label, 0, top, [(power, f"{10**power:,}") for power in range(top + 1)])

    @staticmethod
    def of_names(label: str, names: Sequence[str]) -> Axis:
        return Axis(label, -0.5, len(names) - 0.5, list(enumerate(names)))


@dataclass(frozen=True)
class Plot:
    """Lines through points. The first series is drawn as the one that matters."""

    kind: ClassVar[str] = "plot"
    caption: str
    x: Axis
    y: Axis
    series: Mapping[str, Sequence[Point]]


@dataclass(frozen=True)
class Bar:
    label: str
    value: float
    text: str
    interval: Point | None = None
    marked: bool = True


@dataclass(frozen=True)
class Bars:
    kind: ClassVar[str] = "bars"
    caption: str
    rows: Sequence[Bar]
    span: Sequence[float] = ()
    """Further values for the axis to reach, so that charts side by side share a scale."""

    @property
    def axis(self) -> Axis:
        ends = [0.0, *self.span, *(end for bar in self.rows for end in (bar.value, *(bar.interval or ())))]
        return Axis("", min(ends), max(ends) if max(ends) > min(ends) else 1, [])


@dataclass(frozen=True)
class Matrix:
    """A square of cells, stronger in colour where the count is higher."""

    kind: ClassVar[str] = "matrix"
    caption: str
    counts: np.ndarray

    def shades(self, levels: int = 5) -> list[tuple[float, str]]:
        """An opacity and one SVG path for each shade, which is far smaller than a rectangle for each cell."""
        shade = np.ceil(levels * np.log1p(self.counts) / np.log1p(max(self.counts.max(initial=0), 1)))
        return [
            ((level / levels) ** 1.3, "".join(f"M{column} {row}.5h1" for row, column in np.argwhere(shade == level)))
            for level in range(1, levels + 1)
        ]


@dataclass(frozen=True)
class TableFigure:
    """Its first column names the row; the others hold figures."""

    kind: ClassVar[str] = "table"
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    wide: bool = True


@dataclass(frozen=True)
class Ranking:
    """One list: each entry's title, and any mark on it."""

    kind: ClassVar[str] = "ranking"
    caption: str
    entries: Sequence[tuple[str, str]]
    items: Sequence[str] = ()
    """The entries' ids, on a page whose explorer can open them."""


@dataclass(frozen=True)
class Explorer:
    """A search of items, drawn by explorer.js. A page has at most one."""

    kind: ClassVar[str] = "explorer"
    caption: str
    data: str
    """JSON that is safe inside a script element."""


Figure = Plot | Bars | Matrix | TableFigure | Ranking | Explorer


def curves(caption: str, by_name: Mapping[str, Mapping[str, Sequence[float]]]) -> Plot:
    """Precision against recall, as the list grows."""
    series = {name: list(zip(curve["recall"], curve["precision"], strict=True)) for name, curve in by_name.items()}
    return plot(caption, series, "Recall", "Precision")


def plot(
    caption: str,
    series: Mapping[str, Sequence[Point]],
    x_label: str,
    y_label: str,
    axis: Callable[[str, Sequence[float]], Axis] = Axis.from_zero,
) -> Plot:
    points = [point for line in series.values() for point in line]
    return Plot(caption, axis(x_label, [x for x, _ in points]), axis(y_label, [y for _, y in points]), series)


def bucket_plot(by: str, metric: str, ranges: Sequence[Mapping[str, int]], values: Mapping[str, list[float]]) -> Plot:
    """`ranges` give each bucket's `low`, `high` and `queries`."""
    spans = [f"{b['low']:,}" if b["low"] == b["high"] else f"{b['low']:,}–\n{b['high']:,}" for b in ranges]
    names = [f"{span}\n({bucket['queries']:,})" for span, bucket in zip(spans, ranges, strict=True)]
    x = Axis.of_names(f"{by.capitalize()} (queries)", names)
    y = Axis.from_zero(metric, [value for line in values.values() for value in line])
    return Plot(f"By {by}", x, y, {name: list(enumerate(line)) for name, line in values.items()})
