"""Line charts, ready to draw."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from calorx.arrays import Floats

MOST_LINES = 10
_MOST_POINTS, _MARKED_BELOW, _LONGEST_LABEL = 2000, 40, 18


class Line(NamedTuple):
    label: str
    x: Floats
    y: Floats

    @property
    def is_marked(self) -> bool:
        return len(self.x) < _MARKED_BELOW


class Chart(NamedTuple):
    lines: list[Line]
    across: str
    up: str


def line_chart(lines: Mapping[str, tuple[Floats, Floats]], across: str, up: str) -> Chart:
    return Chart([Line(_label(name), *_thinned(x, y)) for name, (x, y) in lines.items()], across, up)


def _label(name: str) -> str:
    """One short line."""
    shown = "".join(own if own.isprintable() else " " for own in name)
    return shown if len(shown) <= _LONGEST_LABEL else shown[: _LONGEST_LABEL - 1] + "…"


def _thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Few enough points to draw quickly, peaks included."""
    if len(x) <= _MOST_POINTS:
        return x, y
    runs = np.array_split(np.arange(len(x)), _MOST_POINTS // 2)
    kept = np.unique([0, len(x) - 1, *(run[pick(y[run])] for run in runs for pick in (np.argmin, np.argmax))])
    return x[kept], y[kept]
