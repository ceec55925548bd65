"""A picture in a figure, for pixels that are coloured already."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.transforms import Bbox
from PIL import Image


class Raster(Artist):
    """Stretches (height, width, 3) bytes over a ``box`` in the axes' data coordinates.

    ``imshow`` takes several times as long, since it resamples four channels as floats.
    """

    def __init__(self, pixels: np.ndarray, box: Bbox, *, smooth: bool) -> None:
        super().__init__()
        self._image = Image.fromarray(pixels)
        self._box = box
        self._resampling = Image.Resampling.HAMMING if smooth else Image.Resampling.NEAREST

    def draw(self, renderer: Any) -> None:
        """Draw the picture, at the renderer's resolution."""
        place = self._box.transformed(self.get_transform())
        size = np.ceil(np.abs(place.size) * renderer.get_image_magnification()).astype(int)
        resized = self._image.resize(tuple(size), self._resampling).convert("RGBA")
        bottom_first = np.array(resized)[::-1]
        context = renderer.new_gc()
        renderer.draw_image(context, place.xmin, place.ymin, bottom_first)
        context.restore()
