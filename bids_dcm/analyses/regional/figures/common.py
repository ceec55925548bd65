"""What a run's figures and the group's share: each model's colour, and its posterior widths."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_dcm.analyses.regional.models import in_words
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS, UNINFORMED_CONTRACTION
from bids_dcm.plotting.style import COLOURS, GREY, quick_panels
from bids_dcm.prose import capitalised

MODEL_COLOURS = dict(zip(MODEL_TITLES, COLOURS, strict=False))


def width_figure(tables: dict[str, pd.DataFrame]) -> tuple[Figure, str]:
    """Return the figure and its caption, from each model's table of fits."""
    names = list(dict.fromkeys(p.name for label in reversed(tables) for p in PARAMETERS[label]))
    # The parameters that all the models share come last.
    names.sort(key=lambda name: all(f"{name}_contraction" in own for own in tables.values()))
    figure, (axes,) = quick_panels(rows=1, columns=1, height=3.2, left=2.0, right=2.5)
    for number, (label, table) in enumerate(tables.items()):
        contractions = table.reindex(columns=[f"{name}_contraction" for name in names])
        widths = np.sqrt(1 - contractions.astype(float))
        low, middle, high = widths.quantile([0.05, 0.5, 0.95]).to_numpy()
        rows = np.arange(len(names)) + 0.3 * (number - (len(tables) - 1) / 2)
        axes.hlines(rows, low, high, color=MODEL_COLOURS[label])
        axes.plot(middle, rows, "o", color=MODEL_COLOURS[label], label=MODEL_TITLES[label])
    uninformed = np.sqrt(1 - UNINFORMED_CONTRACTION)
    axes.axvspan(uninformed, 1, color=GREY, alpha=0.25, lw=0, label="barely identifiable")
    axes.set_yticks(range(len(names)), [capitalised(in_words(name)) for name in names], fontsize=8)
    axes.set(xlabel="Posterior SD / prior SD", xlim=(0, 1.01), ylim=(len(names) - 0.4, -0.6))
    axes.legend(loc="upper left")
    caption = (
        "How far the data narrow each prior: the median over regions, and the 5th to 95th "
        "percentile. An estimate in the grey band is mostly its prior."
    )
    return figure, caption
