"""The effects on states (Olsen et al. 2022)."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_dcm.analyses.states.figures.states import (
    loadings,
    sign_colours,
    state_name,
    template_title,
)
from bids_dcm.analyses.states.report import (
    dwell_family,
    named,
    occupancy_family,
    timing_warning,
    transition_family,
)
from bids_dcm.analyses.states.tables import (
    DWELL,
    DYNAMICS,
    SURVIVAL,
    template_k,
    tested_values,
)
from bids_dcm.plotting.style import (
    COLOURS,
    GREY,
    Scale,
    boxes,
    heat_map,
    log_p,
    mark,
    panels,
    short,
    whole_numbers,
)
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.drawing.people import by_person, cells_picture, guide
from bids_dcm.report.families import Family
from bids_dcm.report.html import Block, Grid, Picture, Section
from bids_dcm.report.wording import p_text
from bids_dcm.stats.corrections import ALPHA

_MARKERS = "osD^v<>P"
_UNFOLDED = 2
_HEADINGS = {
    "estimate": "Effect on fractional occupancy",
    "reported_p": "Corrected p (FWE)",
    "motion_p_fwe": "p of an association with motion",
    "p_proportional": "p of proportional hazards",
}
_RUN_MEASURES = {
    "switching_rate": "Switching rate (Hz)",
    "variance_share": "The first eigenvector's share of variance",
}


def section(results: DrawableResults, effect: str) -> Section:
    """Show corrected p against k, then the templates' states one by one, the strongest first."""
    title = f"States: {effect}"
    occupancy = occupancy_family(results, effect)
    if occupancy.tests.empty:
        return Section(title)
    k = template_k(results)
    occupancies = occupancy.tests.assign(reported_p=occupancy.tests[occupancy.p])
    dwells = named(results, results.of_effect(DWELL, effect))
    planned = dwells[dwell_family(results, effect).p]
    dwells = dwells.assign(reported_p=planned.fillna(dwells["p_holm"]))
    keys = ["k", "state"]
    tests = occupancies.merge(dwells, how="left", on=keys, suffixes=("", "_dwell")).set_index(keys)
    if not results.all_figures:
        return Section(title, _findings(results, effect, tests, k))
    measures = {
        "Fractional occupancy (max-T over all k)": tests["reported_p"],
        "Dwell time (Holm within each k)": tests["reported_p_dwell"],
    }
    captions = [
        "Fractional occupancy, corrected over all k.",
        f"Dwell time, corrected within each k. Only k = {k} is a planned test, and its p is the "
        "median over the best starts. A hazard ratio above 1 means shorter episodes. "
        f"{timing_warning(results, effect)}",
    ]
    listed = list(zip([occupancies, dwells], captions, strict=True))
    every_k: list[Block] = [_listing(rows, caption) for rows, caption in listed]
    blocks: list[Block] = [
        p_against_k(results, f"{results.tag(effect)} p", measures),
        *(_listing(rows[rows["k"] == k], caption) for rows, caption in listed),
        *_state_sections(results, effect, tests, k),
        Section("Transitions and switching", _dynamics(results, effect, k), folded=True),
        Section(f"All {len(tests)} states", every_k, folded=True),
    ]
    return Section(title, blocks)


def _findings(results: DrawableResults, effect: str, tests: pd.DataFrame, k: int) -> list[Block]:
    """Draw the strongest state of each family that has a finding."""
    families = (occupancy_family(results, effect), dwell_family(results, effect))
    firsts = (family.ranked.iloc[0] for family in families if results.shows(family))
    blocks: list[Block] = []
    for own_k, state in dict.fromkeys((int(row["k"]), int(row["state"])) for row in firsts):
        picture = _one_state(results, effect, own_k, state, test=tests.loc[(own_k, state)])
        blocks.append(Section(f"k = {own_k}, state {state_name(results, own_k, state)}", [picture]))
    if results.shows(transitions := transition_family(results, effect)):
        blocks.append(_transitions(results, effect, k, transitions))
    return blocks


def _listing(tests: pd.DataFrame, caption: str) -> Grid:
    """List the columns that have values. F is needed only where there is no signed size."""
    sizes = ["estimate", "hazard_ratio", "ci_low", "ci_high", "f"]
    columns = ["k", "state", "name", *sizes, "reported_p", "motion_p_fwe", "p_proportional"]
    table = tests.filter(columns).dropna(axis="columns", how="all")
    if "ci_low" in table:
        table = table.drop(columns="f", errors="ignore")
    return Grid(table, caption, _HEADINGS)


def _has_sign(results: DrawableResults, effect: str) -> bool:
    return results.effects[effect]["TestedColumns"] == 1


def _state_sections(
    results: DrawableResults, effect: str, tests: pd.DataFrame, leading_k: int
) -> list[Section]:
    """Give a section to each state at ``leading_k``, and to the strongest state at any k."""
    ranked = tests.sort_values(["reported_p", "p"]).index
    shown = [(k, state) for k, state in ranked if k == leading_k]
    if ranked[0] not in shown:
        shown.append(ranked[0])
    sections = []
    for rank, (k, state) in enumerate(shown):
        title = f"k = {k}, state {state_name(results, k, state)}"
        picture = _one_state(results, effect, k, state, test=tests.loc[(k, state)])
        sections.append(Section(title, [picture], folded=rank >= _UNFOLDED))
    return sections


def p_against_k(results: DrawableResults, name: str, measures: dict[str, pd.Series]) -> Picture:
    """Plot p against k, with a panel for each series of corrected p-values by (k, state)."""
    width = 3.2 + 3.4 * len(measures)
    figure, axes = panels(rows=1, columns=len(measures), height=3.1, width=width, sharey=True)
    for panel, (title, p) in zip(axes, measures.items(), strict=True):
        panel.plot(p.index.get_level_values("k"), log_p(p), ".", color=GREY, alpha=0.6)
        _follow_templates(panel, results, p)
        panel.axhline(log_p(ALPHA), color="black", ls="--", lw=0.8)
        panel.set(title=title, xlabel="Number of states, k")
        whole_numbers(panel.xaxis)
    axes[0].set_ylabel("−log10 corrected p")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    caption = (
        "Each dot is a state, and each line follows the state most like one template. The dashed "
        "line is 0.05."
    )
    return results.gallery.add(name, figure, caption)


def _follow_templates(axes: Axes, results: DrawableResults, p: pd.Series) -> None:
    """Draw a line for each template, through the p of the state most like it at each k."""
    matches = results["desc-leidaTemplates_similarity"].drop_duplicates(["template", "k"])
    for number, (template, rows) in enumerate(matches.groupby("template", sort=False)):
        states = pd.MultiIndex.from_frame(rows[["k", "state"]])
        # The markers shift when the colours start again, so that lines still differ.
        marker = _MARKERS[(number + number // len(COLOURS)) % len(_MARKERS)]
        label = template_title(results, template, longest=38)
        axes.plot(rows["k"], log_p(p.reindex(states)), marker=marker, lw=0.8, ms=3.5, label=label)


def _one_state(
    results: DrawableResults, effect: str, k: int, state: int, test: pd.Series
) -> Picture:
    """Draw a state's loadings, and the effect on its occurrence and on its dwell time."""
    figure, (bars, points, curves) = panels(
        rows=1, columns=3, height=2.8, width_ratios=[1, 1.1, 1.2]
    )
    _draw_loadings(bars, results, loadings(results, k).loc[state])

    values = _rows_of_state(tested_values(results, "values", k), k, state)
    occurrence = values.set_index("scan")["occurrence"]
    about = results.effects[effect]
    drawn = by_person(points, results, effect, occurrence, "Fractional occupancy")
    if not about["Levels"] and not about["By"]:
        ends = drawn["value"].agg(["min", "max"])
        fitted = drawn["y"].mean() + test["estimate"] * (ends - drawn["value"].mean())
        points.plot(ends, fitted, color="black", lw=2.2)

    survival = _rows_of_state(results.of_effect(SURVIVAL, effect), k, state)
    if survival.empty:
        mean_dwell = values.set_index("scan")["mean_dwell"]
        by_person(curves, results, effect, mean_dwell, "Mean dwell time (s)")
        dwell = "its mean dwell time"
    else:
        _draw_survival(curves, survival, levels=about["Levels"])
        dwell = "how long its episodes last, by the model (solid) and by Kaplan-Meier (dotted)"

    if _has_sign(results, effect):
        _title(points, f"{test['estimate']:+.3g}", test["reported_p"])
        _title(curves, f"Hazard ratio {test['hazard_ratio']:.3g}", test["reported_p_dwell"])
    else:
        _title(points, f"F = {test['f']:.1f}", test["reported_p"])
        _title(curves, f"F = {test['f_dwell']:.1f}", test["reported_p_dwell"])

    caption = (
        f"The state's loadings; its fractional occupancy; and {dwell}. {guide(about)} "
        "The p of occupancy is corrected over all k, and that of dwell time within this k."
    )
    if test.get("motion_p_fwe", 1) < ALPHA:
        caption += (
            f" Its occupancy is also associated with head motion ({p_text(test['motion_p_fwe'])})."
        )
    return results.gallery.add(f"{results.tag(effect)} k{k} state {state}", figure, caption)


def _title(axes: Axes, size: str, p: float) -> None:
    """Put a test above whatever title the panel has."""
    result = "Could not be tested" if np.isnan(p) else f"{size}, corrected {p_text(p)}"
    axes.set_title(f"{result}\n{axes.get_title()}".strip())


def _rows_of_state(table: pd.DataFrame, k: int, state: int) -> pd.DataFrame:
    if table.empty:
        return table
    return table[(table["k"] == k) & (table["state"] == state)]


def _draw_loadings(axes: Axes, results: DrawableResults, values: pd.Series) -> None:
    """Draw a bar for each region: red if its loading is positive, and blue if not."""
    rows = np.arange(len(values))
    boxes(axes, (0, values), (rows - 0.5, rows + 0.5), sign_colours(values))
    results.anatomy.label_networks(axes.yaxis, values.index)
    axes.locator_params("x", nbins=4)
    axes.set(xlabel="Loading", ylim=(len(values), -1))


def _draw_survival(axes: Axes, curves: pd.DataFrame, levels: list[str] | None) -> None:
    """Draw the model's and Kaplan-Meier's curves, at each level or value of the effect."""
    axes.set(xlabel="Dwell time (s)", ylabel="Survival probability", ylim=(0, 1.02))
    for colour, (value, rows) in zip(cycle(COLOURS), curves.groupby("value")):
        time = [0, *rows["duration"]]
        # A contrast's first level has the value 1, and its second 0.
        label = short(levels[1 - int(value)]) if levels else f"{value:.3g}"
        axes.step(time, [1, *rows["survival"]], where="post", color=colour, label=f" {label}")
        axes.step(time, [1, *rows["kaplan_meier"]], ":", where="post", color=colour)
    longest = curves["duration"].max()
    start_of_tail = curves.loc[curves["survival"] > 0.02, "duration"].max()
    axes.set_xlim(0, np.nanmin([longest, 1.5 * start_of_tail]))
    axes.legend(loc="upper right")


def _dynamics(results: DrawableResults, effect: str, k: int) -> list[Block]:
    """Show the effect on transitions, and on the measures that a run has only one of."""
    tests = results.of_effect(DYNAMICS, effect)
    tests = tests[tests["k"] == k]
    of_whole_runs = tests["from_state"].isna()
    picture = _transitions(results, effect, k, transition_family(results, effect))
    sizes = ["estimate", "t", "cohens_d"] if _has_sign(results, effect) else ["f"]
    table = tests.loc[of_whole_runs, ["measure", "n", *sizes, "p"]]
    table = table.assign(measure=table["measure"].map(_RUN_MEASURES))
    caption = "The effect on the measures that a run has only one of."
    runs = tested_values(results, "dynamics")
    rates = runs[runs["k"] == k].set_index("scan")["switching_rate"]
    cells = cells_picture(
        results, effect, rates, label="Switching rate (Hz)", subject=f"Switching at k = {k}"
    )
    blocks: list[Block] = [picture, Grid(table, caption), cells]
    caveat = timing_warning(results, effect)
    return [caveat, *blocks] if caveat else blocks


def _transitions(results: DrawableResults, effect: str, k: int, family: Family) -> Picture:
    """Draw the mean matrix of transition probabilities, and the effect on it."""
    steps = tested_values(results, "transitions", k)
    by_step = steps.groupby(["from_state", "to_state"])
    mean = by_step["transition_probability"].mean().unstack()
    size = "estimate" if _has_sign(results, effect) else "f"
    tests = family.tests.assign(dot=family.is_significant).set_index(["from_state", "to_state"])
    change = tests[size].unstack()

    figure, (left, right) = panels(rows=1, columns=2, height=3.2, width=8.5)
    names = {"rows": mean.index, "columns": mean.columns}
    of_switches = Scale(0, Scale.off_diagonal(mean).high)
    heat_map(left, mean, of_switches, label="Mean probability", **names)
    if _has_sign(results, effect):
        heat_map(right, change, Scale.signed(change), label="Effect on probability", **names)
    else:
        heat_map(right, change, Scale(0, Scale.signed(change).high), label="F", **names)
    mark(right, tests["dot"].unstack())
    for panel in (left, right):
        panel.set(xlabel="To state", ylabel="From state")
    caption = (
        f"Transition probabilities at k = {k}, and the effect on them. A dot "
        f"marks a Holm-corrected p below {ALPHA}. Staying in a state lies beyond the left scale."
    )
    return results.gallery.add(f"{results.tag(effect)} transitions", figure, caption)
