"""The effects on states (Olsen et al. 2022)."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_dcm.analyses.states.figures.states import loadings, state_name, template_k
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Grid, Picture, Section
from bids_dcm.report.people import by_person
from bids_dcm.report.style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    Scale,
    heat_map,
    log_p,
    mark,
    panels,
    short,
    whole_numbers,
)
from bids_dcm.report.wording import ALPHA, p_text

_MARKERS = "osD^v<>P"
_UNFOLDED = 2


def section(study: Exhibit, effect: str) -> Section:
    """Corrected p against k, then the templates' states one by one, the strongest first."""
    occurrence, dwell = (
        study.of_effect(f"desc-leida{name}_stats", effect) for name in ("Occurrence", "Dwell")
    )
    if occurrence.empty:
        return Section(f"States: {effect}")
    tests = occurrence.set_index(["k", "state"]).join(
        dwell.set_index(["k", "state"]), rsuffix="_dwell"
    )
    k, measures = (
        template_k(study),
        {"Occurrence (max-T)": tests["p_fwe"], "Dwell time (jackknife, Holm)": tests["p_holm"]},
    )
    ranked = tests.sort_values(["p_fwe", "p"]).index
    shown = list(dict.fromkeys([*(key for key in ranked if key[0] == k), ranked[0]]))
    details = [
        Section(
            f"k = {key[0]}, state {state_name(study, *key)}",
            [_one_state(study, effect, key, tests.loc[key])],
            folded=n >= _UNFOLDED,
        )
        for n, key in enumerate(shown)
    ]
    columns = [
        "estimate",
        "ci_low",
        "ci_high",
        "p_fwe",
        "motion_p_fwe",
        "hazard_ratio",
        "p_holm",
        "p_wald",
        "p_permutation",
        "p_proportional",
    ]
    table = tests.filter(columns).reset_index()
    table.insert(2, "name", [state_name(study, *key).split(": ", 1)[1] for key in tests.index])
    caption = (
        "Occurrence to the left, dwell time from hazard_ratio on. Trust p_fwe and p_holm: p_wald "
        "is the published test, which rejects too often, and neither it nor p_permutation is "
        "corrected. A small p_proportional means that the hazard ratio changes with duration."
    )
    return Section(
        f"States: {effect}",
        [
            p_against_k(study, f"{study.tag(effect)} p", measures),
            Grid(table[table["k"] == k].drop(columns="k"), f"At k = {k}. {caption}"),
            *details,
            Section("Transitions and switching", _dynamics(study, effect, k), folded=True),
            Section(f"All {len(table)} states", [Grid(table, caption)], folded=True),
        ],
    )


def p_against_k(study: Exhibit, name: str, measures: dict[str, pd.Series]) -> Picture:
    """One panel for each series of corrected p-values by (k, state)."""
    followed = (
        study["desc-leidaTemplates_similarity"]
        .drop_duplicates(["template", "k"])
        .groupby("template", sort=False)
    )
    figure, axes = panels(1, len(measures), 3.1, 3.2 + 3.4 * len(measures), sharey=True)
    for panel, (title, p) in zip(axes, measures.items(), strict=True):
        panel.plot(p.index.get_level_values("k"), log_p(p), ".", color=GREY, alpha=0.6)
        for number, (template, rows) in enumerate(followed):
            k, state = map(int, template.split(":"))
            values = log_p(p.reindex(pd.MultiIndex.from_frame(rows[["k", "state"]])))
            marker = _MARKERS[(number + number // len(COLOURS)) % len(_MARKERS)]
            panel.plot(
                rows["k"],
                values,
                marker=marker,
                lw=0.8,
                ms=3.5,
                label=f"{k}:{short(state_name(study, k, state), 38)}",
            )
        panel.axhline(log_p(ALPHA), color="black", ls="--", lw=0.8)
        panel.set(title=title, xlabel="Number of states, k")
        whole_numbers(panel.xaxis)
    axes[0].set_ylabel("−log10 corrected p")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return study.gallery.add(
        name,
        figure,
        "Each dot is a state, and each line follows the state most like one template. The dashed "
        "line is 0.05. Correction is within each k, so believe an effect that holds over many.",
    )


def _one_state(study: Exhibit, effect: str, key: tuple[int, int], test: pd.Series) -> Picture:
    def rows(table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["k"] == key[0]) & (table["state"] == key[1])]

    figure, (bars, points, curves) = panels(1, 3, 2.8, width_ratios=[1, 1.1, 1.2])
    values = loadings(study, key[0]).loc[key[1]]
    bars.barh(range(len(values)), values, height=1, color=np.where(values > 0, RED, BLUE).tolist())
    study.anatomy.label_networks(bars.yaxis, values.index)
    bars.locator_params("x", nbins=4)
    bars.set(xlabel="Loading", ylim=(len(values), -1))
    occurrence = rows(study["desc-leida_values"]).set_index("scan")["occurrence"]
    ends = by_person(points, study, effect, occurrence, "Occurrence (share of volumes)")[
        "value"
    ].agg(["min", "max"])
    points.plot(ends, test["intercept"] + test["estimate"] * ends, color="black", lw=2.2)
    points.set_title(f"{test['estimate']:+.3g}, corrected {p_text(test['p_fwe'])}")
    survival = study.of_effect("desc-leidaDwell_survival", effect)
    _survival(
        curves, rows(survival) if len(survival) else survival, study.effects[effect]["Levels"]
    )
    curves.set_title(f"Hazard ratio {test['hazard_ratio']:.3g}, corrected {p_text(test['p_holm'])}")
    moved = (
        f" Its occurrence also goes with head motion ({p_text(test['motion_p_fwe'])})."
        if test.get("motion_p_fwe", 1) < ALPHA
        else ""
    )
    caption = (
        "The state's loadings; its occurrence, with a colour for each person and the fitted "
        "line; and how long its episodes last, by the model (solid) and by Kaplan-Meier "
        f"(dotted).{moved}"
    )
    return study.gallery.add(f"{study.tag(effect)} k{key[0]} state {key[1]}", figure, caption)


def _survival(axes: Axes, curves: pd.DataFrame, levels: list[str] | None) -> None:
    axes.set(xlabel="Dwell time (s)", ylabel="Share of episodes that last longer", ylim=(0, 1.02))
    if curves.empty:
        return
    for colour, (value, rows) in zip(cycle(COLOURS), curves.groupby("value")):
        time, label = (
            [0, *rows["duration"]],
            short(levels[1 - int(value)]) if levels else f"{value:.3g}",
        )
        axes.step(time, [1, *rows["survival"]], where="post", color=colour, label=f" {label}")
        axes.step(time, [1, *rows["kaplan_meier"]], ":", where="post", color=colour)
    axes.set_xlim(
        0,
        np.nanmin(
            [
                curves["duration"].max(),
                1.5 * curves.loc[curves["survival"] > 0.02, "duration"].max(),
            ]
        ),
    )
    axes.legend(loc="upper right")


def _dynamics(study: Exhibit, effect: str, k: int) -> list[Block]:
    tests = study.of_effect("desc-leidaDynamics_stats", effect)
    tests, steps = tests[tests["k"] == k], study["desc-leida_transitions"]
    mean = (
        steps[steps["k"] == k]
        .groupby(["from_state", "to_state"])["transition_probability"]
        .mean()
        .unstack()
    )
    changes = tests.dropna(subset="from_state").pivot(
        index="from_state", columns="to_state", values=["estimate", "p_holm"]
    )
    figure, axes = panels(1, 2, 3.2, 8.5)
    heat_map(axes[0], mean, Scale(0, 1), mean.index, mean.columns, "Mean probability")
    heat_map(
        axes[1],
        changes["estimate"],
        Scale.signed(changes["estimate"]),
        mean.index,
        mean.columns,
        "Change in probability",
    )
    mark(axes[1], changes["p_holm"] < ALPHA)
    for panel in axes:
        panel.set(xlabel="To state", ylabel="From state")
    return [
        study.gallery.add(
            f"{study.tag(effect)} transitions",
            figure,
            f"Steps from one volume to the next at k = {k}, and the effect on them. A dot "
            "survives Holm's correction.",
        ),
        Grid(
            tests[tests["from_state"].isna()][["measure", "n", "estimate", "t", "cohens_d", "p"]],
            "Switching rate (Hz), and the first eigenvector's share of variance.",
        ),
    ]
