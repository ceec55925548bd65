"""Predictions in words, whether PEB or ridge regression made them."""

from collections.abc import Iterator
from typing import Any

from bids_dcm.derivatives.glossary import Glossary, read_glossary
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.prose import counted, listing
from bids_dcm.report.wording import p_text
from bids_dcm.stats.corrections import ALPHA, holm
from bids_dcm.study.study import PREDICTION


def glossary() -> Glossary:
    """Describe the columns."""
    return read_glossary("bids_dcm.study")


def predictions(results: StoredResults) -> list[str]:
    """Return how the tables of each of a study's predictions start."""
    return [f"desc-{step}" for step in results.steps if step.endswith(PREDICTION)]


def is_by_peb(about: dict[str, Any]) -> bool:
    """Return whether PEB made the prediction that has this sidecar."""
    return "Connections" in about


def conclusions(results: StoredResults) -> Iterator[str]:
    """Give a sentence or two on each prediction, the best first."""
    for own in sorted(predictions(results), key=lambda own: results[f"{own}_summary"]["p"].item()):
        yield f"{results.about(f'{own}_summary')['Subject']}, prediction: {in_words(results, own)}"


def _source(about: dict[str, Any], most: int) -> str:
    if is_by_peb(about):
        connections = about["Connections"]
        return (
            listing(connections, most) if about["Named"] else f"all {len(connections)} connections"
        )
    values = counted(about["Values"], "value")
    return f"the change ({about['Change']}) in {values}" if about["Change"] else values


def _scheme(about: dict[str, Any]) -> str:
    folds = about.get("Folds", about["People"])
    return "leave-one-out" if folds == about["People"] else f"{folds}-fold"


def in_words(results: StoredResults, own: str) -> str:
    """Say how well the variable is predicted, against shuffles and against the others' mean."""
    summary = results[f"{own}_summary"].iloc[0]
    about = results.about(f"{own}_summary")
    name = summary["variable"]
    if about["Levels"]:
        name += f" ({' or '.join(about['Levels'])})"
    source = _source(about, most=3)
    if about["AdjustedFor"]:
        source += f", adjusted for {listing(about['AdjustedFor'])},"
    is_found = summary["p"] < ALPHA
    without = "without the connections" if is_by_peb(about) else "without these values"
    auc = f"; AUC = {summary['auc']:.2f}" if "auc" in summary else ""
    verdict = "better" if is_found else "not significantly better"
    text = (
        f"by {_scheme(about)} cross-validation in {about['People']} people, {name} is predicted "
        f"from {source} {verdict} than by chance (r = "
        f"{summary['r']:.2f}, {p_text(summary['p'])}; R² = {summary['r_squared']:.2f}{auc})."
    )
    if about["Levels"]:
        text += (
            f" {summary['accuracy']:.0%} are classified correctly, against "
            f"{summary['accuracy_of_guess']:.0%} {without}."
        )
    if is_found and summary["r_squared"] <= 0:
        text += f" Yet its errors are no smaller than {without}."
    if is_found:
        text += _over_analyses(results, own)
    return " ".join([text, *_pooling(about)])


def _over_analyses(results: StoredResults, own: str) -> str:
    """Correct a prediction's p for the other analyses that tried."""
    made = predictions(results)
    if len(made) == 1:
        return ""
    p = holm([results[f"{one}_summary"]["p"].item() for one in made])[made.index(own)]
    verdict = "survives" if p < ALPHA else "does not survive"
    return f" That {verdict} Holm's correction over the {len(made)} analyses ({p_text(p)})."


def _pooling(about: dict[str, Any]) -> Iterator[str]:
    for entity, label_sets in about["Pooled"].items():
        yield (
            f"Each person's {entity}s ({listing(label_sets[0], 4)}) were pooled, so this is a "
            "prediction from their mean, and not from the change between them."
        )


def caveats(results: StoredResults) -> Iterator[str]:
    """Say what the predictions do not show."""
    made = predictions(results)
    if any(results.about(f"{own}_summary").get("Named") for own in made):
        yield (
            "The prediction counts only if the connections of --predict-from were chosen before "
            "these people's results were seen."
        )


def group_methods(results: StoredResults) -> list[str]:
    """Say how the predictions were made, and what they share only once."""
    sentences = [text for own in predictions(results) for text in _methods(results, own)]
    return list(dict.fromkeys(sentences))


def _methods(results: StoredResults, own: str) -> Iterator[str]:
    about = results.about(f"{own}_summary")
    variable = results[f"{own}_summary"]["variable"].item()
    start = f"{about['Subject']}: {variable} was predicted from {_source(about, most=20)}"
    if is_by_peb(about):
        yield (
            f"{start}, by PEB with leave-one-participant-out cross-validation. The "
            "between-participant variance was estimated once, without that variable."
        )
    else:
        yield f"{start}, by ridge regression with {_scheme(about)} cross-validation."
        yield (
            "Ridge regression used scikit-learn, and folds never split a participant. Scaling, "
            "adjustment and the choice of the penalty, by inner cross-validation, used the "
            "training folds alone."
        )
    yield (
        "The correlation of predicted with observed values was tested by repeating the prediction "
        f"with {counted(len(results[f'{own}_shuffles']), 'permutation')} of the variable "
        f"{'within' if about['Within'] else 'between'} participants."
    )
    yield from _pooling(about)
    if about["AdjustedFor"]:
        yield (
            f"The correlation was partial, and R² was taken against a prediction from "
            f"{listing(about['AdjustedFor'])} alone, whose residuals were permuted."
        )
    else:
        yield "R² was cross-validated, against the mean of the training set."
