"""What a section of a report draws on: one store's tables, its regions, and a place for figures."""

import io
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from bids_dcm import __version__
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.files.disk import digest, write_bytes
from bids_dcm.prose import camel_case
from bids_dcm.report.drawing.canvas import rendered
from bids_dcm.report.drawing.maps import Anatomy
from bids_dcm.report.html import Picture, Section

_END_OF_PNG = b"IEND\xaeB`\x82"


@dataclass(frozen=True)
class Gallery:
    """Saves the figures of one store. With ``vector``, each also as PDF, for print.

    ``made_from`` identifies all that its figures show, and is written into them. One that lies
    with that mark in any of the folders ``earlier`` is not drawn again.
    """

    root: Path
    folder: str
    stem: str
    vector: bool = False
    dpi: int = 110
    made_from: str = ""
    earlier: tuple[Path, ...] = ()

    def add(self, name: str, figure: Figure, caption: str) -> Picture:
        """Draw a figure and save it. Only letters and digits of ``name`` reach the file's name."""
        file = f"{self.folder}/{self.stem}_desc-{camel_case(name)}_figure.png"
        path = self.root / file
        copies = (self._if_current(folder / path.name) for folder in self.earlier)
        png = next(filter(None, copies), None) or self._png(figure)
        write_bytes(path, png)
        if self.vector:
            write_bytes(path.with_suffix(".pdf"), _pdf(figure))
        return Picture(png, width=round(100 * figure.get_figwidth()), caption=caption, file=file)

    def clear(self) -> None:
        """Remove the figures of an earlier report, but for those that will be used again."""
        for path in (self.root / self.folder).glob(f"{self.stem}_desc-*_figure.*"):
            if not (self.earlier and self._if_current(path)):
                path.unlink()

    def _png(self, figure: Figure) -> bytes:
        """Return the figure as a PNG file's content."""
        image, needs_no_other_font = rendered(figure, self.dpi)
        notes = PngInfo()
        # A figure that may lack a font is drawn each time, so that each report warns of it.
        if self.made_from and needs_no_other_font:
            notes.add_text("MadeFrom", self.made_from)
        content = io.BytesIO()
        _with_palette(image).save(content, "png", compress_level=4, pnginfo=notes)
        return content.getvalue()

    def _if_current(self, path: Path) -> bytes | None:
        """Return a PNG file's content, if it is whole and has this gallery's mark."""
        try:
            png = path.read_bytes()
        except OSError:
            return None
        is_marked = f"MadeFrom\0{self.made_from}".encode() in png
        return png if is_marked and png.endswith(_END_OF_PNG) else None


@dataclass(frozen=True)
class DrawableResults(StoredResults):
    """Stored results with the means to draw them.

    With ``vector``, figures are saved as PDF too. With ``reuse``, those of the shared steps are
    taken from any question's report that has them.
    """

    vector: bool = False
    reuse: bool = False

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

    @cached_property
    def shared_gallery(self) -> Gallery:
        """The gallery for figures that show only shared steps, and so nothing of the question."""
        shared = {
            step: [entry["Fingerprint"], entry["Files"]]
            for step, entry in self.steps.items()
            if entry.get("Shared")
        }
        group = self.store.root / "group"
        can_reuse = self.reuse and not self.vector
        earlier = (group / "figures", *sorted(group.glob("*/figures"))) if can_reuse else ()
        return replace(self.gallery, made_from=digest([__version__, shared]), earlier=earlier)


Draw = Callable[[DrawableResults], Section]
"""Lays out one section of a report."""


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
