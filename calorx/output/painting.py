"""The report's pictures and charts as PNG. Loading Matplotlib for them would double the time of a small run."""

from itertools import cycle

import numpy as np

from calorx.arrays import Floats
from calorx.output.canvas import Axis, Canvas
from calorx.results.charts import Chart, Line
from calorx.results.picture import BANDS, Picture, PlaneView, Scale, SolidView

_WIDTH, _CHART_HEIGHT, _PICTURE_HEIGHT = 990, 396, 506
_COLOURS = ("#27b", "#e81", "#293", "#c22", "#96c", "#854", "#e7c", "#888", "#bb2", "#1bc")
_GRID = "#e4e4e4"
# The least number of pixels between the ticks of an upright axis.
_UPRIGHT_SPACING = 34


def png(drawing: Picture | Chart) -> bytes:
    if isinstance(drawing, Chart):
        _paint_chart(canvas := Canvas(_WIDTH, _CHART_HEIGHT), drawing)
        return canvas.png()
    canvas = Canvas(_WIDTH, _PICTURE_HEIGHT)
    canvas.text(455, 20, drawing.title, size=17)
    if isinstance(drawing.views, PlaneView):
        _paint_plane(canvas, drawing.views)
    else:
        for left, view in zip((10, 445), drawing.views):
            _paint_solid(canvas, view, left)
    _paint_scale(canvas, drawing.scale)
    return canvas.png()


def _span(runs: list[Floats]) -> tuple[float, float]:
    """What an axis must cover, with a margin. Round-off in a constant is not magnified."""
    values = np.concatenate([np.zeros(0), *runs])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    size = max(abs(low), abs(high))
    margin = 0.05 * (high - low if high - low > 1e-9 * size + 1e-200 else size if size > 1e-200 else 1)
    return low - margin, high + margin


def _paint_chart(canvas: Canvas, chart: Chart) -> None:
    legend_width = max(canvas.width_of([own.label for own in chart.lines]) + 70, 190)
    top, bottom, right = 20, _CHART_HEIGHT - 58, _WIDTH - legend_width
    up = Axis(*_span([own.y for own in chart.lines]), bottom, top)
    ticks = up.ticks(_UPRIGHT_SPACING)
    label_width = canvas.width_of([label for _, label in ticks])
    across = Axis(*_span([own.x for own in chart.lines]), left := max(label_width + 45, 95), right)
    for x in canvas.ticks_below(across, bottom):
        canvas.line([(x, top), (x, bottom)], _GRID)
    for y, _ in ticks:
        canvas.line([(left, y), (right, y)], _GRID)
    canvas.ticks_beside(ticks, left, -1)
    canvas.line([(left, top), (left, bottom), (right, bottom)])
    canvas.text((left + right) / 2, bottom + 40, chart.across)
    canvas.upright_text(left - label_width - 26, (top + bottom) / 2, chart.up)
    for row, (line, colour) in enumerate(zip(chart.lines, cycle(_COLOURS))):
        _paint_line(canvas, line, np.c_[across(line.x), up(line.y)], colour)
        canvas.line([(right + 20, y := top + 16 + 23 * row), (right + 50, y)], colour, 2)
        canvas.text(right + 60, y, line.label, "lm")


def _paint_line(canvas: Canvas, line: Line, points: Floats, colour: str) -> None:
    """It breaks where it has no value, as where a cut leaves the body."""
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    for run in np.split(points[known], np.flatnonzero(np.diff(known) > 1) + 1):
        if len(run) > 1:
            canvas.line(run, colour, 2)
        for x, y in run if line.is_marked or len(run) == 1 else ():
            canvas.dot(x, y, colour)


def _paint_scale(canvas: Canvas, scale: Scale) -> None:
    left, right, top, bottom = 880, 900, 61, 445
    canvas.pixels(BANDS[:, None], left, top, right - left, bottom - top)
    canvas.frame(left, top, right, bottom)
    canvas.ticks_beside(Axis(scale.low, scale.high, bottom, top).ticks(_UPRIGHT_SPACING), right, 1)
    canvas.text((left + right) / 2, top - 16, scale.unit)


def _paint_plane(canvas: Canvas, view: PlaneView) -> None:
    (height, width, _), ((x_low, x_high), (y_low, y_high)) = view.pixels.shape, view.limits
    left, top = 475 - width // 2, 245 - height // 2
    right, bottom = left + width, top + height
    canvas.pixels(view.pixels, left, top, width, height)
    canvas.frame(left, top, right, bottom)
    canvas.ticks_below(Axis(x_low, x_high, left, right), bottom)
    canvas.ticks_beside(ticks := Axis(y_low, y_high, bottom, top).ticks(_UPRIGHT_SPACING), left, -1)
    canvas.text((left + right) / 2, bottom + 42, view.across)
    canvas.text(left - canvas.width_of([label for _, label in ticks]) - 24, (top + bottom) / 2, view.up)


def _paint_solid(canvas: Canvas, view: SolidView, left: int) -> None:
    (height, width, _), origin = view.pixels.shape, np.array([left + 40, 468])
    canvas.pixels(view.pixels, left + 212 - width // 2, 255 - height // 2, width, height)
    for name, direction in zip("xyz", view.axes * [28, -28]):
        canvas.line([origin, origin + direction], "#555555")
        x, y = origin + 1.3 * direction
        canvas.text(x, y, name, size=12)
