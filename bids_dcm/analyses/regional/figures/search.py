"""The published estimator: its loss curves, and how far two seeds agree."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.figures.common import MODEL_COLOURS
from bids_dcm.analyses.regional.models import seed_agreement
from bids_dcm.dcm.regional.parameters import MODEL_TITLES
from bids_dcm.plotting.style import GREY, log_axis, panels
from bids_dcm.report.drawing.gallery import Gallery
from bids_dcm.report.html import Block, Picture


class Searched(NamedTuple):
    """What the published estimator wrote for one model."""

    fits: pd.DataFrame
    reseeded: pd.DataFrame  # the second seed's fits, under the same index
    losses: pd.DataFrame  # a row for each stage and step


def search_blocks(gallery: Gallery, searched: dict[str, Searched]) -> list[Block]:
    """Return the figures of the ``searched`` models, by label; none if there are none."""
    if not searched:
        return []
    return [_losses(gallery, searched), _seeds(gallery, searched)]


def _losses(gallery: Gallery, searched: dict[str, Searched]) -> Picture:
    """Draw how the loss falls during the search, and then during the descent."""
    figure, axes = panels(rows=1, columns=2, height=2.4, sharey=True)
    for label, model in searched.items():
        colour = MODEL_COLOURS[label]
        curves = model.losses.set_index(["stage", "step"])
        curves = curves / curves.loc["search"].iloc[-1]
        for panel, stage in zip(axes, ("search", "adamw"), strict=True):
            if stage not in curves.index:
                continue
            losses = curves.loc[stage]
            low, middle, high = losses.quantile([0.25, 0.5, 0.75], axis=1).to_numpy()
            panel.fill_between(losses.index, low, high, color=colour, alpha=0.2, lw=0)
            panel.plot(losses.index, middle, color=colour, label=MODEL_TITLES[label])
    axes[0].set(title="Optuna", xlabel="Trial", ylabel="Least loss / that after the search")
    axes[1].set(title="AdamW", xlabel="Epoch", xlim=(0.9, None))
    log_axis(axes[0], "y")
    log_axis(axes[1], "x")
    axes[0].legend(loc="upper right")
    return gallery.add(
        "losses", figure, "The least loss so far: the median over regions, and the middle half."
    )


def _seeds(gallery: Gallery, searched: dict[str, Searched]) -> Picture:
    """Draw each parameter's correlation between two seeds."""
    agreement = pd.DataFrame(
        {
            label: seed_agreement(label, model.fits, model.reseeded)
            for label, model in searched.items()
        }
    )
    figure, (axes,) = panels(rows=1, columns=1, height=3.2, width=7.5)
    count = min(len(model.reseeded) for model in searched.values())
    chance = min(1, 2 / np.sqrt(count))
    axes.axvspan(-chance, chance, color=GREY, alpha=0.25, lw=0, label="within chance")
    for label, values in agreement.items():
        axes.plot(
            values.to_numpy(),
            range(len(values)),
            "o",
            color=MODEL_COLOURS[label],
            label=MODEL_TITLES[label],
        )
    axes.set_yticks(range(len(agreement)), agreement.index, fontsize=8)
    axes.set(xlabel="Correlation between two seeds", xlim=(-1.05, 1.05))
    figure.legend(loc="outside right upper")
    caption = (
        f"{count} fits were repeated with another seed; the median correlation is "
        f"{agreement.stack().median():.2f}. A parameter that two seeds do not agree on is search "
        "noise, and says nothing of the brain."
    )
    return gallery.add("seeds", figure, caption)
