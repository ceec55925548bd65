"""nilearn's outline of the brain from above, as a few curves.

Its own ``plot_brain_schematics`` is slow to import, and makes a patch of every segment.
"""

import json
from functools import cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox

from bids_dcm.report.drawing.brain import bundled

_TO_MM = Affine2D().scale(0.36, 0.37).translate(-71, -107)  # nilearn's fit to MNI space
_CODES = {2: Path.LINETO, 3: Path.CURVE3, 4: Path.CURVE4}  # by a segment's number of points


def brain_from_above(axes: Axes) -> None:
    """Draw the outline, in mm, and fit the axes to it."""
    drawing = _drawing()
    curves = drawing["paths"]
    outline = PathCollection(
        [_path(curve["items"]) for curve in curves],
        facecolors="none",
        edgecolors=[curve["edgecolor"] for curve in curves],
        linewidths=[curve["linewidth"] for curve in curves],
        alpha=0.4,
    )
    axes.add_collection(outline, autolim=False)
    left, right, back, front = drawing["metadata"]["bounds"]
    box = Bbox.from_extents(left, back, right, front).transformed(_TO_MM).expanded(1.05, 1.05)
    axes.set(xlim=(box.xmin, box.xmax), ylim=(box.ymin, box.ymax), aspect="equal")
    axes.set_axis_off()


@cache
def _drawing() -> dict[str, Any]:
    file = bundled("plotting/glass_brain_files/brain_schematics_top.json")
    return json.loads(file.read_bytes())


def _path(segments: list[dict[str, Any]]) -> Path:
    points = []
    codes = []
    for segment in segments:
        n_points = len(segment["pts"])
        points += segment["pts"]
        codes += [Path.MOVETO] + [_CODES[n_points]] * (n_points - 1)
    return Path(_TO_MM.transform(points), codes)
