"""Each network's one test, and each parameter's probability of being the cause."""

import pandas as pd
from matplotlib.figure import Figure

from bids_dcm.analyses.regional.models import in_words
from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.plotting.style import BLUE, GREY, Scale, heat_map, log_p, mark, panels, short
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.html import Block, Grid
from bids_dcm.stats.corrections import ALPHA

_CAPTION = (
    "Left: a follow-up test of each network's spectrum, corrected over networks; the line is p = "
    "0.05. Right: each parameter's probability of being the cause, if only one is; grey where no "
    "change was found. Dots mark the 90% credible set. † No single parameter "
    "accounts for that network's change, so do not rely on its row."
)
_HEADINGS = {
    "region": "Network",
    "n": "People",
    "n_directions": "Parameter combinations",
    "f": "F",
    "df": "Denominator df",
    "p_holm": "Corrected p",
    "p_single": "p of a single cause",
}


def blocks(results: DrawableResults, effect: str, label: str) -> list[Block]:
    """Draw the networks' tests beside their causes, if any changed, and list the tests."""
    tests = results.of_effect(f"desc-{label}_changes", effect)
    if tests.empty or tests["p"].isna().all():
        return []
    table = Grid(
        tests[list(_HEADINGS)],
        "Follow-up: a multivariate Wald test of each network's BOLD spectrum, on the "
        "identifiable parameter combinations.",
        _HEADINGS,
    )
    if not (tests["p_holm"] < ALPHA).any():
        return [table]
    causes = results.of_effect(f"desc-{label}_causes", effect)
    figure = _figure(tests.set_index("region"), causes, label)
    return [results.gallery.add(f"{results.tag(effect)} {label} causes", figure, _CAPTION), table]


def _figure(tests: pd.DataFrame, causes: pd.DataFrame, label: str) -> Figure:
    parameters = [parameter.name for parameter in PARAMETERS[label]]
    is_changed = tests["p_holm"] < ALPHA
    shown = causes[causes["p_holm"] < ALPHA].set_index(["region", "parameter"])
    probability = shown["probability"].unstack().reindex(tests.index, columns=parameters)
    credible = shown["credible"].unstack().reindex(tests.index, columns=parameters).eq(True)

    height = 2.3 + 0.3 * len(tests)
    figure, (left, right) = panels(rows=1, columns=2, height=height, width_ratios=[1, 3.5])
    places = range(len(tests))
    colours = [BLUE if changed else GREY for changed in is_changed]
    left.barh(places, log_p(tests["p_holm"]), color=colours)
    left.axvline(log_p(ALPHA), color="black", linewidth=0.8)
    is_mixed = is_changed & (tests["p_single"] < ALPHA)
    names = [f"{short(name)} †" if mixed else short(name) for name, mixed in is_mixed.items()]
    left.set_yticks(places, names)
    left.set(xlabel="−log10 corrected p", ylim=(len(tests) - 0.5, -0.5))

    words = [in_words(name) for name in parameters]
    heat_map(right, probability, Scale(0, 1, "Blues"), columns=words, label="Probability")
    mark(right, credible)
    return figure
