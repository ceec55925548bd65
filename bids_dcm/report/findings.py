"""What was found, in plain sentences, for the console and the top of the reports."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_dcm.dcm.regional.parameters import MODEL_TITLES, UNINFORMED_CONTRACTION
from bids_dcm.derivatives.store import SERIES, Store
from bids_dcm.inputs.atlases import kept_regions
from bids_dcm.prose import counted, listing

ALPHA, SURE = 0.05, 0.95
_MOST_STATES = 3
_CONNECTIONS = {
    "network": "Connectivity",
    "tvdcm": "Time-varying connectivity",
    "microcircuit": "Microcircuit",
}


def p_text(p: float) -> str:
    """Write a p-value with two significant digits."""
    if np.isnan(p):
        return "not testable"
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def band_text(band: dict | None) -> str:
    """Describe a sidecar's ``PassBand``."""
    if band is None:
        return "unknown"
    if band["High"] in (None, "inf"):
        return f"above {band['Low']:g} Hz" if band["Low"] else "unfiltered"
    return f"{band['Low']:g}-{band['High']:g} Hz" if band["Low"] else f"below {band['High']:g} Hz"


def participant_findings(stores: list[Store]) -> list[str]:
    """Sum up the runs of a participant-level call."""
    finished = {store: store.finished() for store in stores}
    done = [store for store in stores if store.origin[0] in finished[store]]
    lines = [f"{len(done)} of {counted(len(stores), 'run')} analysed."]
    if (
        bands := pd.Series(
            [band_text(store.sidecar(SERIES)["PassBand"]) for store in done if store.name.atlas]
        )
        .value_counts()
        .to_dict()
    ):
        lines.append(
            f"Pass band of the input: {listing(f'{band} ({n})' for band, n in bands.items())}."
        )
    for label, title in MODEL_TITLES.items():
        if tables := [
            s.read(f"desc-{label}_params").filter(regex="^(nmse|eff)")
            for s in done
            if label in finished[s]
        ]:
            lines.append(f"{title}: {fit_quality(pd.concat(tables))}")
    for label, title in _CONNECTIONS.items():
        if fits := [s.sidecar(f"desc-{label}_params") for s in done if label in finished[s]]:
            explained = np.median([fit["ExplainedVariance"] for fit in fits])
            lines.append(
                f"{title}: {sum(fit['Converged'] for fit in fits)} of {len(fits)} fits converged, "
                f"with a median of {explained:.0%} explained."
            )
    return lines


def fit_quality(table: pd.DataFrame) -> str:
    """Set the fits in a table beside a flat spectrum, and say how much they can tell."""
    text = (
        f"median NMSE {table['nmse'].median():.3f} over "
        f"{counted(int(table['nmse'].count()), 'fit')}, against {table['nmse_flat'].median():.3f} "
        "for a flat spectrum"
    )
    if "effective_parameters" not in table or table["effective_parameters"].isna().all():
        return text + "."
    return (
        f"{text}; the data inform about {table['effective_parameters'].median():.1f} parameters "
        "in a region."
    )


def group_findings(store: Store, *, named: bool = False) -> list[str]:
    """Say who was included, and for each effect what survives correction."""
    if not store.has("desc-included_runs"):
        return []
    lines = [f"{store.prefix.removeprefix('group/')}:"] * named + [inclusion(store)]
    for effect, heading, sentences in effect_findings(store):
        lines += [f"{effect} ({heading}):", *(f"  {sentence}" for sentence in sentences)]
    return lines


def inclusion(store: Store) -> str:
    """Count the runs and people that are in, and name the runs that are out."""
    runs = store.read("desc-included_runs")
    used, out = runs[runs["included"]], runs.loc[~runs["included"], "scan"]
    people = counted(used["participant_id"].nunique(), "person", "people")
    return f"Included: {counted(len(used), 'run')} of {people}. Left out: {listing(out)}."


def effect_findings(store: Store) -> Iterator[tuple[str, str, list[str]]]:
    """Yield each effect, its design in a few words, and a sentence for each analysis."""
    effects = store.sidecar("desc-design_runs")["Effects"] if store.has("desc-design_runs") else {}
    for effect, about in effects.items():
        design = f"{'within' if about['Within'] else 'between'} {about['People']} people"
        design += f", adjusted for {listing(about['AdjustedFor'])}" if about["AdjustedFor"] else ""
        yield (
            effect,
            design,
            [*_regional(store, effect), *_states(store, effect), *_connections(store, effect)],
        )


def rows_of(store: Store, table: str, effect: str) -> pd.DataFrame:
    """One effect's rows of a table; none if the table or the effect is not there."""
    frame = store.read(table) if store.has(table) else pd.DataFrame({"effect": []})
    return frame[frame["effect"] == effect]


def _regional(store: Store, effect: str) -> Iterator[str]:
    for label, title in MODEL_TITLES.items():
        stats = rows_of(store, f"desc-{label}_stats", effect)
        if stats.empty:
            continue
        clusters = rows_of(store, f"desc-{label}_clusters", effect)
        joint = clusters[(clusters["scope"] == "joint") & (clusters["p_fwe"] < ALPHA)]
        networks = stats[(stats["level"] == "network") & (stats["p_holm_all"] < ALPHA)]
        if joint.empty and networks.empty:
            single = clusters[(clusters["scope"] == "parameter") & (clusters["p_fwe"] < ALPHA)]
            weaker = (
                " Corrected over regions alone, clusters appear for "
                f"{listing(single['parameter'].unique())}."
                if len(single)
                else ""
            )
            yield f"{title}: nothing survives correction over regions and parameters.{weaker}"
            continue
        found = joint if len(joint) else networks
        informed = found[found["contraction"] >= UNINFORMED_CONTRACTION]
        leading = informed if len(informed) else found
        if len(joint):
            best = leading.loc[leading["mass"].abs().idxmax()]
            lead = (
                f"{_way(best['mass'])} {best['parameter']} in a cluster of "
                f"{counted(best['n_regions'], 'region')} ({_networks_of(store, best['regions'])}; "
                f"{p_text(best['p_fwe'])})"
            )
        else:
            best = leading.loc[leading["p"].idxmin()]
            lead = (
                f"{_way(best['t'])} {best['parameter']} in {best['region']} (d = "
                f"{best['cohens_d']:.2f}, {p_text(best['p_holm_all'])})"
            )
        others = [name for name in found["parameter"].unique() if name != best["parameter"]]
        also = f" So do changes in {listing(others, 4)}." if others else ""
        yield (
            f"{title}: {lead} survives correction over regions and "
            f"parameters.{also}{_shared(found)}"
        )


def _networks_of(store: Store, regions: str) -> str:
    names = regions.split(",")
    networks = kept_regions(store.root, store.name.atlas or "", names)["network"].value_counts()
    return listing(networks.index if len(networks) and len(names) > 2 else names, 3)


def _shared(found: pd.DataFrame) -> str:
    weak = found.groupby("parameter")["contraction"].mean() < UNINFORMED_CONTRACTION
    if not weak.any():
        return ""
    which = "this parameter" if len(weak) == 1 else f"{weak.sum()} of these {len(weak)}"
    return f" The data barely inform {which}, so the effect is shared, not specific to one."


def _way(value: float) -> str:
    return "higher" if value > 0 else "lower"


def _states(store: Store, effect: str) -> Iterator[str]:
    """Lead with the templates, since the smallest p over all k is often chance."""
    for label, measure, column in (
        ("Occurrence", "occurrence", "p_fwe"),
        ("Dwell", "dwell time", "p_holm"),
    ):
        stats = rows_of(store, f"desc-leida{label}_stats", effect)
        if stats.empty:
            continue
        hits, n_k = stats[stats[column] < ALPHA], stats["k"].nunique()
        followed = store.read("desc-leidaTemplates_similarity").drop_duplicates(["template", "k"])
        followed = followed.merge(hits.merge(store.read("desc-leida_names"), on=["k", "state"]))
        support = followed["template"].value_counts()
        own = followed[
            followed["template"] == followed["k"].astype(str) + ":" + followed["state"].astype(str)
        ]
        for _, row in own.sort_values([column, "p"])[:_MOST_STATES].iterrows():
            rises = row["estimate"] > 0 if label == "Occurrence" else row["hazard_ratio"] < 1
            size = (
                f"{row['estimate']:+.3g}"
                if label == "Occurrence"
                else f"hazard ratio {row['hazard_ratio']:.3g}"
            )
            name, count = f'"{row["name"]}"', support[row["template"]]
            moved = " It also goes with head motion." if row.get("motion_p_fwe", 1) < ALPHA else ""
            yield (
                f"State {row['state']} of {row['k']}, {name}: {measure} "
                f"{'rises' if rises else 'falls'} ({size}, corrected {p_text(row[column])}), as "
                f"at {count} of {n_k} values of k.{moved}"
            )
        if hits.empty:
            yield f"States, {measure}: nothing survives correction at any k."
        elif own.empty:
            yield (
                f"States, {measure}: no template state survives correction, but other states do "
                f"at k = {listing(hits['k'].unique())}. Nothing corrects for trying {n_k} values "
                "of k."
            )


def _connections(store: Store, effect: str) -> Iterator[str]:
    for label, title in _CONNECTIONS.items():
        stats = rows_of(store, f"desc-{label}_stats", effect)
        if stats.empty:
            continue
        sure, confirmed = stats[stats["probability"] > SURE], stats[stats["p_fwe"] < ALPHA]
        if sure.empty:
            yield (
                f"{title}: PEB finds no change with a probability above {SURE}; corrected t tests "
                f"find {len(confirmed)}."
            )
            continue
        best = sure.loc[(sure["estimate"] / sure["sd"]).abs().idxmax()]
        name = (
            f"self-inhibition of {best['source']}"
            if best["source"] == best["target"]
            else f"{best['source']} to {best['target']}"
        )
        change = (
            f"a different time course of {name}"
            if best["term"]
            else f"{_way(best['estimate'])} {name}"
        )
        yield (
            f"{title}: PEB finds {counted(len(sure), 'change')} with a probability above {SURE}, "
            f"and corrected t tests confirm {(sure['p_fwe'] < ALPHA).sum()}. The clearest is "
            f"{change} ({best['estimate']:+.3g}; corrected {p_text(best['p_fwe'])})."
        )
