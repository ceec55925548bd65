"""Which networks changed, and what most likely changed them, in words."""

import pandas as pd

from bids_dcm.analyses.regional.members import quoted
from bids_dcm.analyses.regional.models import in_words
from bids_dcm.derivatives.results import Results
from bids_dcm.prose import capitalised, counted, listing
from bids_dcm.report.wording import ALPHA, p_text

_MOST_NETWORKS = 3
_MOST_CAUSES = 3
_WORTH_NAMING = 0.1
_CLEAR = 0.5  # what the named causes must hold together to be called most likely


def changed_networks(changes: pd.DataFrame) -> pd.DataFrame:
    """Return the tests that survive correction, the clearest first."""
    return changes[changes["p_holm"] < ALPHA].sort_values("p", kind="stable")


def network_finding(study: Results, label: str, effect: str) -> str:
    """Say which networks' spectra changed, and why; nothing if the step has no such tests."""
    changes = study.of_effect(f"desc-{label}_changes", effect)
    if changes.empty:
        return ""
    untested = changes[changes["p"].isna()]
    reasons = " ".join(untested["untested"].unique())
    if len(untested) == len(changes):
        return f"no network could be tested as a whole. {reasons}"

    causes = study.of_effect(f"desc-{label}_causes", effect)
    changed = changed_networks(changes)
    sentences = [
        f"the spectrum of {quoted(test['region'])} changed ({p_text(test['p_holm'])}); "
        f"{likely_causes(test, causes[causes['region'] == test['region']])}."
        for _, test in changed[:_MOST_NETWORKS].iterrows()
    ]
    if changed.empty:
        least = p_text(changes["p_holm"].min())
        sentences.append(f"no change in a network's spectrum survives correction (least {least}).")
    if len(changed) > _MOST_NETWORKS:
        others = listing(map(quoted, changed["region"][_MOST_NETWORKS:]))
        sentences.append(f"it also changed in {others}.")
    if len(untested):
        sentences.append(f"not tested: {listing(map(quoted, untested['region']))}. {reasons}")
    first, *later = sentences
    return " ".join([first, *map(capitalised, later)])


def leading_causes(test: pd.Series, causes: pd.DataFrame) -> pd.DataFrame:
    """Return the causes of one network's change that are worth naming, the likeliest first."""
    leading = causes.nlargest(_MOST_CAUSES, "probability")
    leading = leading[leading["probability"] >= _WORTH_NAMING]
    is_unclear = test["n_directions"] == 1 or leading["probability"].sum() < _CLEAR
    return leading[:0] if is_unclear or test["p_single"] < ALPHA else leading


def likely_causes(test: pd.Series, causes: pd.DataFrame) -> str:
    """Name the leading causes of one network's change, or say why none can be named."""
    if test["p_single"] < ALPHA:
        return (
            f"no single parameter accounts for it ({p_text(test['p_single'])}), so several "
            "may have changed, or one by more than this method can follow"
        )
    leading = leading_causes(test, causes)
    if leading.empty:
        candidates = counted(int(causes["credible"].sum()), "candidate")
        return f"the data cannot tell which parameter did ({candidates})"
    named = [f"{in_words(row.parameter)} ({row.probability:.2f})" for row in leading.itertuples()]
    return f"most likely {' or '.join(named)}"
