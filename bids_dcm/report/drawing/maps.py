"""Values by region: on the brain or, without an atlas image, in a row ordered by network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from bids_dcm.arrays import Floats, Integers
from bids_dcm.derivatives.store import Store
from bids_dcm.inputs.atlases import kept_in_adult_mni, kept_parcels, kept_regions
from bids_dcm.inputs.regions import STRUCTURES
from bids_dcm.plotting.style import WIDTH, Scale, short
from bids_dcm.report.drawing.brain import Brain

_BAR_ROOM = 0.75  # inches beside a map, for its colour bar
_MARGIN = 0.05  # inches
_TALLEST = 1.2  # inches, of a map
_MOST_NAMED_REGIONS = 140
_brains: dict[int, Brain | None] = {}


class Map(NamedTuple):
    """One quantity to be drawn. ``values`` is indexed by region."""

    title: str
    values: pd.Series
    scale: Scale
    unit: str = ""


@dataclass(frozen=True)
class Anatomy:
    """The regions of a store's results, and the means to draw them."""

    regions: pd.DataFrame
    image: tuple[Integers, Floats] | None

    @classmethod
    def of(cls, store: Store, names: Sequence[str]) -> "Anatomy":
        """Read what was kept of the atlas."""
        atlas = store.name.atlas or ""
        regions = kept_regions(store.root, atlas, list(dict.fromkeys(names)))
        if not kept_in_adult_mni(store.root, atlas):
            return cls(regions, image=None)
        return cls(regions, image=kept_parcels(store.root, atlas, regions))

    @cached_property
    def brain(self) -> Brain | None:
        """The atlas on the surface, if it has an image in MNI space."""
        if self.image is None:
            return None
        parcels, affine = self.image
        deep = self.regions["network"].isin(STRUCTURES.values()).to_numpy()
        key = hash((parcels.tobytes(), affine.tobytes(), deep.tobytes()))
        if key not in _brains:
            _brains[key] = Brain.of(parcels, affine, deep)
        return _brains[key]

    @cached_property
    def ordered(self) -> pd.DataFrame:
        """The regions by network, as the networks first appear, but with the subcortex last."""
        given = self.regions["network"]
        networks = given.astype(object).where(given.notna(), "other")
        numbers, _ = pd.factorize(networks)
        order = np.lexsort([numbers, networks.isin(STRUCTURES.values())])
        return self.regions.assign(network=networks).iloc[order]

    @cached_property
    def _headings(self) -> pd.Series:
        """The ordered regions' networks. Beside a cortex, the small structures share one name."""
        networks = self.ordered["network"]
        is_deep = networks.isin(STRUCTURES.values())
        return networks if is_deep.all() else networks.mask(is_deep, "Subcortex")

    @cached_property
    def centres(self) -> pd.DataFrame:
        """Each region's centre, in mm. Needs the image."""
        assert self.image is not None
        parcels, affine = self.image
        places = np.argwhere(parcels >= 0) @ affine[:3, :3].T + affine[:3, 3]
        voxels = pd.DataFrame(places, columns=["x", "y", "z"])
        means = voxels.groupby(parcels[parcels >= 0]).mean().reindex(range(len(self.regions)))
        return means.set_axis(self.regions.index)

    @property
    def guide(self) -> str:
        """A sentence on how to read the maps."""
        if self.brain is not None:
            return f"Views: {self.brain.views}."
        order = "by network" if self.regions["network"].notna().any() else "in the input's order"
        return (
            f"The atlas has no image in adult MNI space, so regions stand in a row, {order}. "
            "Grey is missing."
        )

    def label_networks(self, axis: Axis, regions: pd.Index | None = None) -> None:
        """Name the networks along an axis that has a position for each region, in order."""
        networks = self._headings
        if regions is not None:
            networks = networks.loc[regions]
        middles = pd.Series(range(len(networks))).groupby(networks.to_numpy(), sort=False).mean()
        axis.set_ticks(middles, [short(name, 12) for name in middles.index], fontsize=7.5)
        axis.set_tick_params(length=0)

    def figure(self, maps: Sequence[Map], columns: int = 2) -> Figure:
        """Lay maps out in rows, each with its title and colour bar."""
        if self.brain is None:
            columns = 1
            width = WIDTH - _BAR_ROOM
            height = 0.22
            footer = 1.35  # for the regions' names
        else:
            pixels_high, pixels_wide = self.brain.light.shape
            width = min(WIDTH / columns - _BAR_ROOM, 6.5, _TALLEST * pixels_wide / pixels_high)
            height = width * pixels_high / pixels_wide
            footer = _MARGIN
        column_pitch = width + _BAR_ROOM
        row_pitch = height + 0.26
        figure_width = columns * column_pitch
        maps_height = math.ceil(len(maps) / columns) * row_pitch
        figure = Figure((figure_width, maps_height + footer))
        axes = figure.add_axes((0, 0, 1, 1))  # in inches from the top left
        for number, item in enumerate(maps):
            row, column = divmod(number, columns)
            left = column * column_pitch + _MARGIN
            top = row * row_pitch + 0.24
            extent = (left, left + width, top + height, top)
            smoothing = "nearest" if self.brain is None else "bilinear"
            axes.imshow(self._picture(item), extent=extent, interpolation=smoothing)
            unit = f" ({item.unit})" if item.unit else ""
            axes.text(left, top - 0.04, short(item.title, 70) + unit, va="bottom")
            _colour_bar(axes, item.scale, left=left + width + 0.04, top=top, height=height)
        if self.brain is None:
            self._name_regions(axes, width, top=maps_height)
        axes.set(xlim=(0, figure_width), ylim=(maps_height + footer, 0))
        axes.set_axis_off()
        return figure

    def _picture(self, item: Map) -> np.ndarray:
        """Return a map's pixels: the painted brain, or one row with a pixel for each region."""
        if self.brain is None:
            values = item.values.reindex(self.ordered.index).to_numpy(float)
            return _as_bytes(item.scale(values))[None]
        values = item.values.reindex(self.regions.index).to_numpy(float)
        return self.brain.paint(values, item.scale)

    def _name_regions(self, axes: Axes, width: float, top: float) -> None:
        """Write the networks under the rows of maps, and the regions too if they are few."""
        step = width / len(self.ordered)
        middles = _MARGIN + step * (np.arange(len(self.ordered)) + 0.5)
        positions = pd.Series(middles, index=self.ordered.index)
        for network, places in positions.groupby(self._headings, sort=False):
            ends = [places.min() - step / 3, places.max() + step / 3]
            axes.plot(ends, [top + 0.04, top + 0.04], color="black", lw=1)
            label = short(network, longest=max(3, int(16 * step * len(places))))
            axes.text(places.mean(), top + 0.08, label, ha="center", va="top", size=7.5)
        if len(positions) > _MOST_NAMED_REGIONS:
            return
        for name, place in positions.items():
            label = short(name, longest=22)
            axes.text(place, top + 0.24, label, rotation=90, ha="center", va="top", size=5.5)


def _as_bytes(colours: Floats) -> np.ndarray:
    return (255 * colours).astype(np.uint8)


def _colour_bar(axes: Axes, scale: Scale, left: float, top: float, height: float) -> None:
    """Draw a scale's colours, with its two limits."""
    ramp = _as_bytes(scale(np.linspace(scale.high, scale.low, 32)))[:, None]
    axes.imshow(ramp, extent=(left, left + 0.08, top + height, top))
    axes.text(left + 0.11, top, f"{scale.high:.3g}", va="top", size=7)
    axes.text(left + 0.11, top + height, f"{scale.low:.3g}", va="bottom", size=7)
