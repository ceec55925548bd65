"""Correlation in words: the findings, the cautions and the methods."""

from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd

from bids_dcm.analyses.correlation.tables import MEASURES, PARAMS, STATS, STEP, VALUES
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.prose import counted
from bids_dcm.report.headlines import Change, Headline, clearest, difference
from bids_dcm.report.wording import ALPHA, higher_or_lower, p_text


def headlines(study: Results, effect: str) -> Iterator[Headline]:
    """Give each measure's rows on one effect."""
    tests = study.of_effect(STATS, effect)
    if tests.empty:
        return
    for measure, title in MEASURES.items():
        pairs = tests[tests["measure"] == measure]
        family = counted(pairs["p_fwe"].count(), "pair")
        yield from clearest(title, pairs, "p_fwe", family=family, describe=_change)


def _change(test: pd.Series) -> Change:
    return Change(f"{test['source']} with {test['target']} (Fisher's z)", difference(test))


def findings(study: Results, effect: str) -> Iterator[str]:
    """Give a sentence on one effect for each measure."""
    tests = study.of_effect(STATS, effect)
    if tests.empty:
        return
    for measure, title in MEASURES.items():
        yield f"{title}: {_in_words(tests[tests['measure'] == measure])}"


def _in_words(tests: pd.DataFrame) -> str:
    tested = tests.dropna(subset="p_fwe")
    if tested.empty:
        return "no pair could be tested."
    pairs = counted(len(tested), "pair")
    if len(tested) < len(tests):
        pairs += f" ({len(tests) - len(tested)} more could not be tested)"
    found = tested[tested["p_fwe"] < ALPHA]
    if found.empty:
        least = p_text(tested["p_fwe"].min())
        return f"no effect survives correction over {pairs}; the clearest has corrected {least}."
    best = found.loc[found["f"].idxmax()]
    if found["estimate"].isna().all():
        return (
            f"of {pairs}, {len(found)} differ after correction. The clearest is {best['source']} "
            f"with {best['target']} (F = {best['f']:.1f}, corrected {p_text(best['p_fwe'])})."
        )
    counts = Counter(higher_or_lower(estimate) for estimate in found["estimate"])
    directions = " and ".join(f"{word} in {count}" for word, count in sorted(counts.items()))
    return (
        f"{directions} of {pairs}, after correction. The "
        f"clearest is {best['source']} with {best['target']}, {higher_or_lower(best['estimate'])} "
        f"by {abs(best['estimate']):.3g} in Fisher's z (corrected {p_text(best['p_fwe'])})."
    )


def cautions(study: Results) -> Iterator[str]:
    """Say what can pass for a changed correlation."""
    if STATS not in study:
        return
    yield (
        "A correlation also changes with noise, motion or a signal that all nodes share, when "
        "their coupling does not."
    )
    weights = study[VALUES]["shrinkage"].unique()
    if len(weights) > 1:
        yield (
            f"Each run's partial correlations are shrunk by a weight of its own "
            f"({_span(weights)}). A difference in weights can pass for an effect."
        )


def run_methods(done: dict[str, Done]) -> Iterator[str]:
    """Say how the correlations were computed."""
    if STEP not in done:
        return
    sidecars = done[STEP].sidecars(PARAMS)
    yield (
        f"Pearson and partial correlations between {len(sidecars[0]['Nodes'])} nodes were "
        "computed over the volumes that were kept."
    )
    weights = [sidecar["Shrinkage"] for sidecar in sidecars]
    if any(weights):
        yield (
            "For partial correlations alone, the correlation matrix was shrunk toward the "
            f"identity [@ledoit2004], with a weight of {_span(weights)}."
        )


def group_methods(study: Results) -> Iterator[str]:
    """Say how the correlations were tested."""
    if STATS in study:
        permutations = study.steps[STEP]["Settings"]["cluster_permutations"]
        yield (
            "Pearson and partial correlations were turned into Fisher's z, and t tests of each "
            "measure were corrected over pairs of nodes with the largest statistic in up to "
            f"{permutations:,} permutations."
        )


def _span(weights: Sequence[float]) -> str:
    ends = (f"{min(weights):.2g}", f"{max(weights):.2g}")
    return " to ".join(dict.fromkeys(ends))
