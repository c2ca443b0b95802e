"""A page of pixels, with smooth lines, text, and numbered axes."""

import math
from functools import cache
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from calorx.arrays import Floats
from calorx.results.picture import Pixels

# Pillow's lines have no smoothing, so the page is drawn this many times larger and then reduced.
_FINE = 2
_TEXT_SIZE, _TICK_LENGTH = 15, 5


@cache
def _font(size: int) -> Any:
    """Matplotlib's, which has the most letters, unless a distribution has taken it out."""
    package = find_spec("matplotlib")
    try:
        folder = Path(package.origin if package and package.origin else "").parent
        return ImageFont.truetype(folder / "mpl-data/fonts/ttf/DejaVuSans.ttf", _FINE * size)
    except OSError:
        return ImageFont.load_default(_FINE * size)


class Axis(NamedTuple):
    """Values from `low` to `high`, laid between two pixels."""

    low: float
    high: float
    first: float
    last: float

    def __call__(self, values: ArrayLike) -> Floats:
        return self.first + (np.asarray(values) - self.low) * ((self.last - self.first) / (self.high - self.low))

    def ticks(self, spacing: float) -> list[tuple[float, str]]:
        """Round values at least `spacing` pixels apart, as pixels and labels with the digits that tell them apart."""
        wanted = (self.high - self.low) * spacing / abs(self.last - self.first)
        # A short axis still gets one tick.
        least = min(wanted, 0.4 * (self.high - self.low))
        power = math.floor(math.log10(least))
        step = next(own * 10.0**power for own in (1, 2, 5, 10) if own * 10.0**power >= least)
        values = step * np.arange(math.ceil(self.low / step - 1e-6), math.floor(self.high / step + 1e-6) + 1)
        values = values[:: math.ceil(wanted / step)]
        digits = max(math.floor(math.log10(max(abs(self.low), abs(self.high)))) - power + 1, 6)
        return [(float(self(own)), f"{own:.{digits}g}".replace("-", "−")) for own in values]


class Canvas:
    """Places are in pixels from the top left."""

    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (_FINE * width, _FINE * height), "white")
        self._draw = ImageDraw.Draw(self._image)

    def line(self, points: ArrayLike, colour: str = "black", width: float = 1) -> None:
        fine = (_FINE * np.asarray(points, dtype=float)).ravel().tolist()
        self._draw.line(fine, colour, round(_FINE * width), joint="curve" if width > 1 else None)

    def frame(self, left: float, top: float, right: float, bottom: float) -> None:
        self.line([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])

    def dot(self, x: float, y: float, colour: str) -> None:
        self._draw.ellipse([_FINE * own for own in (x - 3, y - 3, x + 3, y + 3)], colour)

    def text(self, x: float, y: float, words: str, anchor: str = "mm", size: int = _TEXT_SIZE) -> None:
        self._draw.text((_FINE * x, _FINE * y), words, "black", _font(size), anchor)

    def width_of(self, labels: list[str]) -> float:
        return max((_font(_TEXT_SIZE).getlength(own) for own in labels), default=0) / _FINE

    def upright_text(self, x: float, y: float, words: str) -> None:
        stencil = Image.new("L", (math.ceil(_FINE * self.width_of([words])) + 2, 2 * _FINE * _TEXT_SIZE))
        ImageDraw.Draw(stencil).text((stencil.width / 2, stencil.height / 2), words, 255, _font(_TEXT_SIZE), "mm")
        stencil = stencil.transpose(Image.Transpose.ROTATE_90)
        corner = round(_FINE * x - stencil.width / 2), round(_FINE * y - stencil.height / 2)
        self._image.paste("black", corner, stencil)

    def pixels(self, pixels: Pixels, left: int, top: int, width: int, height: int) -> None:
        image = Image.fromarray(pixels[::-1]).resize((_FINE * width, _FINE * height), Image.Resampling.NEAREST)
        self._image.paste(image, (_FINE * left, _FINE * top), image)

    def ticks_below(self, axis: Axis, y: float) -> list[float]:
        """Numbers an axis, and gives the places of its ticks."""
        ticks = axis.ticks(max(self.width_of([label for _, label in axis.ticks(60)]) + 20, 60))
        for x, label in ticks:
            self.line([(x, y), (x, y + _TICK_LENGTH)])
            self.text(x, y + _TICK_LENGTH + 3, label, "ma")
        return [x for x, _ in ticks]

    def ticks_beside(self, ticks: list[tuple[float, str]], x: float, side: int) -> None:
        """On the left if `side` is -1, and on the right if it is 1. Long labels shrink to stay on the page."""
        room = (self._image.width / _FINE - x if side > 0 else x) - _TICK_LENGTH - 6
        size = min(math.floor(_TEXT_SIZE * room / (self.width_of([label for _, label in ticks]) or 1)), _TEXT_SIZE)
        for y, label in ticks:
            self.line([(x, y), (x + side * _TICK_LENGTH, y)])
            self.text(x + side * (_TICK_LENGTH + 4), y, label, "lm" if side > 0 else "rm", size)

    def png(self) -> bytes:
        data = BytesIO()
        self._image.reduce(_FINE).save(data, "png", compress_level=3)
        return data.getvalue()
