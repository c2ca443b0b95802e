"""Pictures and charts as Matplotlib figures, which users can restyle. They need no display."""

import logging

import numpy as np

from calorx.results.charts import Chart
from calorx.results.picture import BANDS, Picture, PlaneView, SolidView

# It complains at import of a home that cannot be written, and then manages without.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

from matplotlib import cm, colors  # noqa: E402
from matplotlib.backends.backend_agg import FigureCanvasAgg  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402


def figure(drawing: Picture | Chart) -> Figure:
    page = Figure(figsize=(9, 3.6 if isinstance(drawing, Chart) else 4.6), dpi=110)
    FigureCanvasAgg(page)
    if isinstance(drawing, Chart):
        _add_chart(page, drawing)
        return page
    title, (low, high, unit), views = drawing
    page.text(0.46, 0.95, title, ha="center", fontsize=11)
    scale = cm.ScalarMappable(colors.Normalize(low, high), colors.ListedColormap(BANDS / 255))
    page.colorbar(scale, page.add_axes((0.895, 0.12, 0.02, 0.76)), label=unit)
    if isinstance(views, PlaneView):
        _add_plane(page, views)
    else:
        for left, view in zip((0.01, 0.45), views):
            _add_solid(page, view, left)
    return page


def _add_chart(page: Figure, chart: Chart) -> None:
    axes = page.add_axes((0.1, 0.15, 0.7, 0.78), xlabel=chart.across, ylabel=chart.up)
    handles = [axes.plot(own.x, own.y, marker="." * own.is_marked, linewidth=1.4)[0] for own in chart.lines]
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    labels = [own.label for own in chart.lines]
    for label in axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False).get_texts():
        label.set_parse_math(False)


def _add_plane(page: Figure, view: PlaneView) -> None:
    axes = page.add_axes((0.09, 0.12, 0.77, 0.78), xlabel=view.across, ylabel=view.up)
    (rows, columns, _), (left, right, bottom, top) = view.pixels.shape, view.limits.ravel().tolist()
    aspect = rows / (top - bottom) / (columns / (right - left))
    axes.imshow(view.pixels, origin="lower", extent=(left, right, bottom, top), aspect=aspect, interpolation="nearest")
    axes.locator_params("x", nbins=max(int(8 * columns / max(columns, 2 * rows)), 1))


def _add_solid(page: Figure, view: SolidView, left: float) -> None:
    axes, origin = page.add_axes((left, 0.03, 0.43, 0.88)), np.array([left + 0.04, 0.09])
    axes.imshow(view.pixels, origin="lower", interpolation="antialiased", interpolation_stage="rgba")
    axes.set_axis_off()
    for name, direction in zip("xyz", view.axes * 0.26 / page.get_size_inches()):
        axes.plot(*np.c_[origin, origin + direction], c="0.3", lw=1, transform=page.transFigure, clip_on=False)
        x, y = origin + 1.3 * direction
        page.text(x, y, name, ha="center", va="center", fontsize=8, color="0.3")
