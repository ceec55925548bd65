"""Turning a figure into pixels, with each piece of text measured and lettered only once.

Lettering is a quarter of matplotlib's time, and most ticks and labels recur in every figure.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from PIL import Image

_REMEMBERED = 4096  # pieces of text


class Rendering(NamedTuple):
    """A figure's pixels, and whether matplotlib's own font had all of its characters."""

    image: Image.Image
    needs_no_other_font: bool


class _Stamp(NamedTuple):
    """Lettered text: RGBA rows from the bottom up, and their corner's offset from its origin."""

    pixels: np.ndarray
    left: int
    bottom: int


def rendered(figure: Figure, dpi: int) -> Rendering:
    """Draw a figure."""
    figure.set_dpi(dpi)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)  # or every tick is measured to place it
    canvas = _Canvas(figure)
    figure.draw(canvas.renderer)
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    return Rendering(image, canvas.lettering.needs_no_other_font)


class _Canvas(FigureCanvasAgg):
    def __init__(self, figure: Figure) -> None:
        super().__init__(figure)
        self.lettering = _Renderer(*self.get_width_height(), figure.dpi)
        self.renderer = self.lettering

    def get_renderer(self) -> RendererAgg:
        return self.renderer


class _Renderer(RendererAgg):
    """Leaves to matplotlib whatever needs another font, so that it warns if there is none."""

    needs_no_other_font = True

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        if ismath or not _usual_characters().issuperset(s):
            return super().get_text_width_height_descent(s, prop, ismath)
        return _measured(s, prop.copy(), self.dpi)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        is_usual = _usual_characters().issuperset(s)
        self.needs_no_other_font &= is_usual
        colour = tuple(gc.get_rgb())
        if ismath or not is_usual or colour[3] < 1:
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        elif stamp := _lettered(s, prop.copy(), angle, colour, self.dpi):
            # Text counts y from the top, and images from the bottom.
            bottom = round(self.height - y) + stamp.bottom
            self.draw_image(gc, round(x) + stamp.left, bottom, stamp.pixels)


@cache
def _usual_characters() -> frozenset[str]:
    font = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    return frozenset(map(chr, font.get_charmap()))


@lru_cache(_REMEMBERED)
def _measured(text: str, font: FontProperties, dpi: float) -> tuple[float, float, float]:
    return RendererAgg(1, 1, dpi).get_text_width_height_descent(text, font, ismath=False)


@lru_cache(_REMEMBERED)
def _lettered(
    text: str, font: FontProperties, angle: float, colour: tuple, dpi: float
) -> _Stamp | None:
    """Letter text on a clear sheet that is just large enough. None if it leaves no ink."""
    length, height, _ = _measured(text, font, dpi)
    margin = math.ceil(height + font.get_size_in_points() * dpi / 72)
    across = round(length * math.cos(math.radians(angle)))
    up = round(length * math.sin(math.radians(angle)))
    sheet = RendererAgg(abs(across) + 2 * margin, abs(up) + 2 * margin, dpi)
    x = margin + max(-across, 0)
    y = margin + max(up, 0)
    context = sheet.new_gc()
    context.set_foreground(colour)
    sheet.draw_text(context, x, y, text, font, angle)

    pixels = np.asarray(sheet.buffer_rgba())
    inked = Image.fromarray(pixels).getchannel("A").getbbox()
    if inked is None:
        return None
    left, top, right, bottom = inked
    return _Stamp(pixels[top:bottom, left:right][::-1].copy(), left - x, y - bottom)
