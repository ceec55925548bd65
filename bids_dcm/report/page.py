"""The parts of a report, and the HTML file that holds them. All text is escaped."""

import base64
import io
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from bids_dcm import __version__
from bids_dcm.files.disk import write_bytes
from bids_dcm.prose import capitalised
from bids_dcm.report.answers import Answer
from bids_dcm.report.canvas import rendered
from bids_dcm.report.headings import in_words
from bids_dcm.report.wording import number_text

_MOST_ROWS = 300
_END_OF_PNG = b"IEND\xaeB`\x82"


@dataclass(frozen=True)
class Picture:
    """A figure, as a PNG file's content. ``width`` is in CSS pixels."""

    png: bytes
    width: int
    caption: str
    file: str

    @property
    def uri(self) -> str:
        """The picture, to be embedded."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Grid:
    """A table with a caption. ``headings`` names those columns that need more than their words."""

    frame: pd.DataFrame
    caption: str = ""
    headings: dict[str, str] = field(default_factory=dict)

    @cached_property
    def shown(self) -> pd.DataFrame:
        """The rows that are shown, under their headings."""
        return in_words(self.frame[:_MOST_ROWS], self.headings)

    @property
    def rows(self) -> list[list[str]]:
        """The cells as text, with three significant digits."""
        return [[_cell(value) for value in row] for row in self.shown.itertuples(index=False)]

    @property
    def omitted(self) -> int:
        """The rows that only the TSV file has."""
        return max(0, len(self.frame) - _MOST_ROWS)


@dataclass(frozen=True)
class Answers:
    """The table that answers one question."""

    rows: list[Answer]
    caption: str


@dataclass(frozen=True)
class Bullets:
    """Sentences in a list; warnings stand out."""

    items: list[str]
    warning: bool = False


@dataclass(frozen=True)
class Section:
    """Blocks under a heading, which hides them until it is clicked if ``folded``."""

    title: str
    blocks: list["Block"] = field(default_factory=list)
    folded: bool = False


Block: TypeAlias = str | Picture | Grid | Answers | Bullets | Section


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
        file = f"{self.folder}/{self.stem}_desc-{_camel_case(name)}_figure.png"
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


def _camel_case(name: str) -> str:
    """Join the letters and digits of ``name`` into one word, of at most 80 characters."""
    words = re.findall(r"[A-Za-z0-9]+", name)
    joined = "".join(map(capitalised, words))
    return joined[:1].lower() + joined[1:80]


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


def render(title: str, sections: list[Section], made_from: str) -> bytes:
    """Return the page. ``made_from`` identifies the results, so that it need not be drawn twice."""
    loader = jinja2.PackageLoader("bids_dcm.report", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.get_template("page.html")
    page = template.render(title=title, sections=sections, made_from=made_from, version=__version__)
    return page.encode(errors="replace")


def _cell(value: Any) -> str:
    """Return a table's value as text."""
    if value is None:
        return "n/a"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return number_text(value) if isinstance(value, float) else str(value)
