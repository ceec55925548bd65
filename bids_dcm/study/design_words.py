"""What an effect compares and what it averages over, in words."""

import pandas as pd

from bids_dcm.arrays import Integers
from bids_dcm.inputs.events import TRIAL_TYPE
from bids_dcm.prose import listing
from bids_dcm.stats.rearrangements import FEWEST_FOR_FLIPS
from bids_dcm.study.effects import Design, Effect
from bids_dcm.study.interactions import is_within
from bids_dcm.study.variables import ENTITIES, Term

_MOST_SETS = 3


def in_words(effect: Effect, design: Design, runs: pd.DataFrame) -> list[str]:
    """Return the sentences that stand before an effect's findings. ``runs`` are the design's."""
    people = runs["participant_id"]
    if effect.by is None:
        sentences = [f"This tests {_quantity(effect.term, design.test.within)}."]
    else:
        quantity = _quantity(effect.term, is_within(effect.term, people))
        sentences = [f"This tests whether {quantity} {_moderation(effect.by)}."]
    sentences += effect.remarks
    if TRIAL_TYPE in runs:
        sentences.append(_time_in_conditions(runs))

    averaged = pooled_entities(design.by_person.row[design.observation], runs)
    for variable in effect.split_elsewhere:
        if variable not in averaged:
            sentences.append(f"All levels of {variable} are taken together.")
    for entity, label_sets in averaged.items():
        together = "; ".join(listing(labels, 4) for labels in label_sets[:_MOST_SETS])
        more = "; and others" if len(label_sets) > _MOST_SETS else ""
        sentences.append(f"Each person's {entity}s ({together}{more}) are averaged.")
    is_unsplit = "session" not in effect.split_elsewhere
    if "session" in averaged and not design.test.within and is_unsplit:
        sentences.append(
            "If one is a baseline, that dilutes the effect: add --by session to compare changes."
        )
    if design.test.n_people < FEWEST_FOR_FLIPS:
        sentences.append(
            f"With fewer than {FEWEST_FOR_FLIPS} people no permutation test can reach p < 0.05, "
            "so where one finds nothing, that tells nothing."
        )
    return sentences


def _time_in_conditions(segments: pd.DataFrame) -> str:
    seconds = segments["kept_volumes"] * segments["repetition_time"]
    means = seconds.groupby(segments[TRIAL_TYPE]).mean()
    times = listing(f"{mean:.0f} s of {trial_type}" for trial_type, mean in means.items())
    return f"On average a run gives {times}."


def _quantity(term: Term, within: bool) -> str:
    place = "within each person" if within else "between people"
    if term.levels is None:
        return f"the slope on {term.variable} {place}"
    if len(term.levels) > 2:
        return f"any difference among {term.variable} {listing(term.levels)} {place}"
    first, second = term.levels
    return f"{term.variable} {first} minus {second} {place}"


def _moderation(by: Term) -> str:
    if by.levels is None:
        return f"grows or shrinks with {by.variable}"
    if len(by.levels) > 2:
        return f"differs among {by.variable} {listing(by.levels)}"
    first, second = by.levels
    return f"is larger or smaller at {by.variable} {first} than at {second}"


def pooled_entities(row: Integers, runs: pd.DataFrame) -> dict[str, list[list[str]]]:
    """Return, for each entity, the sets of its labels that meet in one ``row``, (runs,)."""
    averaged = {}
    for entity in ENTITIES:
        found = {frozenset(labels.dropna()) for _, labels in runs[entity].groupby(row)}
        mixed = [labels for labels in found if len(labels) > 1]
        widest = [labels for labels in mixed if not any(labels < other for other in mixed)]
        if widest:
            averaged[entity] = sorted(sorted(labels) for labels in widest)
    return averaged
