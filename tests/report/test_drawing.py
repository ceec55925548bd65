"""Our quick ways of drawing, against matplotlib's own."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import ndimage

from bids_dcm.plotting.style import boxes
from bids_dcm.report.drawing import people


def blank():
    figure = Figure((3, 3), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 3), ylim=(3, 0))
    axes.set_axis_off()
    return figure, axes


def ink(figure):
    """Return how far each pixel's channels are from white."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return 255.0 - np.asarray(canvas.buffer_rgba())[..., :3]


def assert_alike(ours, theirs):
    ours = ink(ours)
    theirs = ink(theirs)
    assert ours.sum(axis=(0, 1)) == pytest.approx(theirs.sum(axis=(0, 1)), rel=0.06)
    for channel in range(3):
        centre = ndimage.center_of_mass(theirs[..., channel])
        assert ndimage.center_of_mass(ours[..., channel]) == pytest.approx(centre, abs=1)


def test_boxes_match_bars():
    ours, axes = blank()
    boxes(axes, ([0.5, 1.5], [1, 2]), (0, [1, 2]), "black")
    theirs, axes = blank()
    axes.bar([0.75, 1.75], [1, 2], width=0.5, color="black")
    assert_alike(ours, theirs)


@pytest.mark.parametrize("n_people", [0, 1, 1000])
def test_any_number_of_people_is_two_artists(n_people):
    names = [f"sub-{person}" for person in range(n_people)]
    points = pd.DataFrame({"participant_id": names * 2, "value": np.repeat([1.0, 0], n_people)})
    points["y"] = np.arange(2.0 * n_people)
    figure, axes = blank()
    people._lines(axes, points, dict.fromkeys(names, "red"), jitter=0)
    lines, dots = axes.collections
    assert len(dots.get_offsets()) == 2 * n_people
    if n_people:
        assert lines.get_segments()[0].tolist() == [[0, n_people], [1, 0]]
    assert ink(figure).any() == bool(n_people)
