"""Our quick ways of drawing, against matplotlib's and nilearn's own."""

import numpy as np
import pandas as pd
import pytest
from bids_dcm.report.drawing.canvas import rendered
from bids_dcm.report.drawing.outline import brain_from_above
from bids_dcm.report.drawing.raster import Raster
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from nilearn.plotting.glass_brain import plot_brain_schematics
from scipy import ndimage

from bids_dcm.plotting.style import boxes, drawing
from bids_dcm.report.drawing import people
from bids_dcm.report.drawing.gallery import Gallery


def blank():
    figure = Figure((3, 3), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 3), ylim=(3, 0))
    axes.set_axis_off()
    return figure, axes


def ink(figure, quick):
    """Return how far each pixel's channels are from white."""
    if quick:
        return 255.0 - np.asarray(rendered(figure, dpi=100).image)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return 255.0 - np.asarray(canvas.buffer_rgba())[..., :3]


def assert_alike(ours, theirs):
    ours = ink(ours, quick=True)
    theirs = ink(theirs, quick=False)
    assert ours.sum(axis=(0, 1)) == pytest.approx(theirs.sum(axis=(0, 1)), rel=0.06)
    for channel in range(3):
        centre = ndimage.center_of_mass(theirs[..., channel])
        assert ndimage.center_of_mass(ours[..., channel]) == pytest.approx(centre, abs=1)


@pytest.mark.parametrize("angle", [0, 35, 90, 200, 270])
def test_remembered_text_lies_where_matplotlib_puts_it(angle):
    for colour in ("black", "#D55E00"):
        figure, axes = blank()
        axes.text(1.5, 1.5, "Égypt −0.25_j", rotation=angle, color=colour)
        axes.text(1, 1, " ")
        assert_alike(figure, figure)


def test_a_raster_matches_imshow():
    pixels = np.random.default_rng(0).integers(0, 200, (3, 4, 3), dtype=np.uint8)
    pixels[0] = 255
    ours, axes = blank()
    axes.add_artist(Raster(pixels, Bbox.from_extents(0.5, 1, 2.5, 2.5), smooth=False))
    theirs, axes = blank()
    axes.imshow(pixels, extent=(0.5, 2.5, 2.5, 1), aspect="auto", interpolation="nearest")
    assert_alike(ours, theirs)


def test_boxes_match_bars():
    ours, axes = blank()
    boxes(axes, ([0.5, 1.5], [1, 2]), (0, [1, 2]), "black")
    theirs, axes = blank()
    axes.bar([0.75, 1.75], [1, 2], width=0.5, color="black")
    assert_alike(ours, theirs)


def test_the_outline_lies_on_nilearns():
    ours, axes = blank()
    brain_from_above(axes)
    theirs, other = blank()
    limits = plot_brain_schematics(other, "z", alpha=0.4)
    assert [*axes.get_xlim(), *axes.get_ylim()] == pytest.approx(limits, abs=0.2)
    other.set(xlim=limits[:2], ylim=limits[2:], aspect="equal")
    pixels = [ink(figure, quick=False).ravel() for figure in (ours, theirs)]
    assert np.corrcoef(pixels)[0, 1] > 0.9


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
    assert rendered(figure, dpi=20).image.size == (60, 60)


def saved(root, text, made_from):
    gallery = Gallery(root, "figures", "x", made_from=made_from, earlier=(root / "figures",))
    gallery.clear()
    with drawing():
        figure, axes = blank()
        axes.text(1, 1, text)
        return gallery.add("name", figure, "").png


def test_a_figure_is_reused_only_if_it_is_current_and_whole(tmp_path):
    first = saved(tmp_path, "first", made_from="a")
    assert saved(tmp_path, "second", made_from="a") == first
    second = saved(tmp_path, "second", made_from="b")
    assert second != first
    (file,) = (tmp_path / "figures").iterdir()
    file.write_bytes(second[:-20])
    assert saved(tmp_path, "second", made_from="b") == second


def test_a_figure_that_needs_another_font_is_drawn_each_time(tmp_path):
    assert saved(tmp_path, "脳", made_from="a") != saved(tmp_path, "other", made_from="a")
