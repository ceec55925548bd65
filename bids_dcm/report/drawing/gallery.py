"""What a section of a report draws on: one store's tables, its regions, and a place for figures."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bids_dcm.derivatives.results import StoredResults
from bids_dcm.files.disk import write_bytes
from bids_dcm.prose import camel_case
from bids_dcm.report.drawing.maps import Anatomy
from bids_dcm.report.families import Family
from bids_dcm.report.html import Picture, Section


@dataclass(frozen=True)
class Gallery:
    """Saves the figures of one store. With ``vector``, each also as PDF, for print."""

    root: Path
    folder: str
    stem: str
    vector: bool = False
    dpi: int = 110

    def add(self, name: str, figure: Figure, caption: str) -> Picture:
        """Draw a figure and save it. Only letters and digits of ``name`` reach the file's name."""
        file = f"{self.folder}/{self.stem}_desc-{camel_case(name)}_figure.png"
        path = self.root / file
        png = _png(figure, self.dpi)
        write_bytes(path, png)
        if self.vector:
            write_bytes(path.with_suffix(".pdf"), _pdf(figure))
        return Picture(png, width=round(100 * figure.get_figwidth()), caption=caption, file=file)

    def clear(self) -> None:
        """Remove the figures of an earlier report."""
        for path in (self.root / self.folder).glob(f"{self.stem}_desc-*_figure.*"):
            path.unlink()


@dataclass(frozen=True)
class DrawableResults(StoredResults):
    """Stored results with the means to draw them.

    With ``vector``, figures are saved as PDF too. Without ``all_figures``, a report has an
    overview of each analysis, and a figure for each finding.
    """

    vector: bool = False
    all_figures: bool = False

    def shows(self, family: Family) -> bool:
        """Return whether the report draws a family of tests."""
        return bool(len(family.ranked)) and (self.all_figures or family.is_significant.any())

    def tag(self, effect: str) -> str:
        """Name an effect for a file; the number parts names that differ only in symbols."""
        return f"effect {list(self.effects).index(effect) + 1} {effect[:30]}"

    @cached_property
    def anatomy(self) -> Anatomy:
        """The regions, on the brain if that is possible."""
        if self.store.is_group:
            return Anatomy.of(self.store, self.about("desc-included_runs")["Regions"])
        return Anatomy.of(self.store, self["desc-coverage_regions"]["region"])

    @cached_property
    def gallery(self) -> Gallery:
        """Saves figures to ``figures``, in the folder of the person, the group or its question."""
        folder, *_, stem = self.store.prefix.split("/")
        if self.store.label:
            folder += f"/{self.store.label}"
        dpi = 150 if self.store.is_group else 110
        return Gallery(self.store.root, f"{folder}/figures", stem, vector=self.vector, dpi=dpi)


Draw = Callable[[DrawableResults], Section]
"""Lays out one section of a report."""


def _png(figure: Figure, dpi: int) -> bytes:
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    content = io.BytesIO()
    _with_palette(image).save(content, "png", compress_level=4)
    return content.getvalue()


def _pdf(figure: Figure) -> bytes:
    """Return a figure that was drawn already as a PDF file's content, in the same layout."""
    figure.set_layout_engine("none")
    content = io.BytesIO()
    figure.savefig(content, format="pdf", dpi=200, metadata={"CreationDate": None})
    return content.getvalue()


def _with_palette(image: Image.Image) -> Image.Image:
    """Return the image in 256 colours, a third of the size. The lightest become pure white."""
    indexed = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.reshape(indexed.getpalette() or [], (-1, 3))
    palette[(palette >= 252).all(axis=1)] = 255
    indexed.putpalette(palette.ravel().tolist())
    return indexed
