"""Values by region: on the brain or, without an atlas image, in a row ordered by network."""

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
from bids_dcm.inputs.atlases import kept_parcels, kept_regions
from bids_dcm.report.brain import Brain
from bids_dcm.report.style import WIDTH, Scale, short

_brains: dict[int, Brain | None] = {}


class Map(NamedTuple):
    """``values`` is indexed by region."""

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
        regions = kept_regions(store.root, store.name.atlas or "", list(dict.fromkeys(names)))
        return cls(regions, kept_parcels(store.root, store.name.atlas or "", regions))

    @cached_property
    def brain(self) -> Brain | None:
        """The atlas on the surface, if it has an image in MNI space."""
        if self.image is None:
            return None
        key = hash((self.image[0].tobytes(), self.image[1].tobytes()))
        if key not in _brains:
            _brains[key] = Brain.of(*self.image)
        return _brains[key]

    @cached_property
    def ordered(self) -> pd.DataFrame:
        """The regions by network, in the order in which the networks first appear."""
        networks = (
            self.regions["network"].astype(object).where(self.regions["network"].notna(), "other")
        )
        return self.regions.assign(network=networks).iloc[
            np.argsort(pd.factorize(networks)[0], kind="stable")
        ]

    @cached_property
    def centres(self) -> pd.DataFrame:
        """Each region's centre, in mm. Needs the image."""
        assert self.image is not None
        parcels, affine = self.image
        voxels = pd.DataFrame(
            np.argwhere(parcels >= 0) @ affine[:3, :3].T + affine[:3, 3], columns=list("xyz")
        )
        means = voxels.groupby(parcels[parcels >= 0]).mean().reindex(range(len(self.regions)))
        return means.set_axis(self.regions.index)

    @property
    def guide(self) -> str:
        """A sentence on how to read the maps."""
        if self.brain is None:
            return "Regions are ordered by network, since the atlas has no image. Grey is missing."
        slices = ", then axial slices (left is left)" if self.brain.regions.shape[1] > 880 else ""
        return f"Views: left lateral, left medial, right medial, right lateral{slices}."

    def label_networks(self, axis: Axis, regions: pd.Index | None = None) -> None:
        """Name the networks along an axis that has a position for each region, in order."""
        networks = (
            self.ordered["network"] if regions is None else self.ordered.loc[regions, "network"]
        )
        middles = pd.Series(range(len(networks))).groupby(networks.to_numpy(), sort=False).mean()
        axis.set_ticks(middles, [short(name, 12) for name in middles.index], fontsize=7.5)
        axis.set_tick_params(length=0)

    def figure(self, maps: Sequence[Map], columns: int = 2) -> Figure:
        """Lay maps out in rows, each with its title and colour bar."""
        columns = 1 if self.brain is None else columns
        rows, cell = -(-len(maps) // columns), WIDTH / columns
        width = min(cell - 0.75, 6.5) if self.brain else cell - 0.75
        height = (
            width * self.brain.light.shape[0] / self.brain.light.shape[1] if self.brain else 0.22
        )
        pitch, footer = height + 0.26, 0.05 if self.brain else 1.35
        size = (columns * (width + 0.75), rows * pitch + footer)
        figure = Figure(size)
        axes = figure.add_axes((0, 0, 1, 1))
        for number, item in enumerate(maps):
            left, top = number % columns * (width + 0.75) + 0.05, number // columns * pitch + 0.24
            order = self.regions.index if self.brain else self.ordered.index
            values = item.values.reindex(order).to_numpy(float)
            picture = (
                self.brain.paint(values, item.scale) if self.brain else item.scale(values)[None]
            )
            smooth = "antialiased" if self.brain else "nearest"
            axes.imshow(
                picture, extent=(left, left + width, top + height, top), interpolation=smooth
            )
            unit = f" ({item.unit})" if item.unit else ""
            axes.text(left, top - 0.04, short(item.title, 70) + unit, va="bottom")
            _colour_bar(axes, item.scale, left + width + 0.04, top, height)
        if self.brain is None:
            self._name_regions(axes, width, rows * pitch)
        axes.set(xlim=(0, size[0]), ylim=(size[1], 0))
        axes.set_axis_off()
        return figure

    def _name_regions(self, axes: Axes, width: float, top: float) -> None:
        step = width / len(self.ordered)
        positions = pd.Series(
            0.05 + step * (np.arange(len(self.ordered)) + 0.5), self.ordered.index
        )
        for network, places in positions.groupby(self.ordered["network"], sort=False):
            axes.plot(
                [places.min() - step / 3, places.max() + step / 3],
                [top + 0.04] * 2,
                color="black",
                lw=1,
            )
            axes.text(
                places.mean(),
                top + 0.08,
                short(network, max(3, int(16 * step * len(places)))),
                ha="center",
                va="top",
                size=7.5,
            )
        for name, place in positions.items() if len(positions) <= 120 else ():
            axes.text(
                place, top + 0.24, short(name, 22), rotation=90, ha="center", va="top", size=5.5
            )


def _colour_bar(axes: Axes, scale: Scale, left: float, top: float, height: float) -> None:
    ramp = scale(np.linspace(scale.high, scale.low, 32))[:, None]
    axes.imshow(ramp, extent=(left, left + 0.08, top + height, top))
    for value, place, anchor in ((scale.high, top, "top"), (scale.low, top + height, "bottom")):
        axes.text(left + 0.11, place, f"{value:.3g}", va=anchor, size=7)
