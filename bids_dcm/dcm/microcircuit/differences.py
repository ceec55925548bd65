"""Difference waves among averages, which are not responses to anything."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bids_dcm.errors import InputError
from bids_dcm.prose import listing

_WEIGHT = r"\d+\.\d+ × "  # as mne.combine_evoked and Epochs.average write one
_KNOWN = "\0"  # stands for the name of another average
_TERM = rf"(?:{_WEIGHT})?\(?{_KNOWN}\)?"
_SUM_OF_KNOWN = re.compile(rf"-?{_TERM}(?: [+-] {_TERM})+")
_SUBTRACTED_WEIGHT = re.compile(rf"(?:^-| - )\(?{_WEIGHT}|{_WEIGHT}.*\) - ")
_COMPARED_VALUES = 32


def without_differences(averages: Sequence[Any], named: Collection[str], notes: list[str]) -> list:
    """Return the Evoked that are no difference of others, and any that the model has ``named``."""
    names = [average.comment or "" for average in averages]
    kept: list[Any] = []
    left_out = []
    for average, name in zip(averages, names, strict=True):
        is_difference = names_a_difference(name, names) or _subtracts_two(average, kept)
        if is_difference and name not in named:
            left_out.append(repr(name))
            continue
        kept.append(average)
        if " - " in name and not named:
            notes.append(
                f"{name!r} is fitted as a bin, since it is no difference of the other averages. "
                "If it is a difference wave, list the bins in the model's bins.names."
            )
    if left_out and not kept:
        raise InputError(
            f"There are only difference waves: {listing(left_out)}. Give each condition's average."
        )
    if left_out:
        notes.append(f"Difference waves are left out: {listing(left_out)}.")
    return kept


def names_a_difference(name: str, names: Collection[str]) -> bool:
    """Whether a name subtracts others of ``names``, or subtracts with MNE's weights."""
    others = sorted(set(names) - {name, ""}, key=len, reverse=True)
    formula = name
    for other in others:
        formula = re.sub(rf"(?<![^ (-]){re.escape(other)}(?![^ )])", _KNOWN, formula)
    if _SUM_OF_KNOWN.fullmatch(formula):
        return "-" in formula
    return bool(_SUBTRACTED_WEIGHT.search(name))


def _subtracts_two(average: Any, others: Sequence[Any]) -> bool:
    """Whether an average, whatever its name, is one of the others less another."""
    wave = average.data
    earlier = [other.data for other in others if other.data.shape == wave.shape]
    earlier = [values for values in earlier if values.any()]
    if len(earlier) < 2 or not wave.any():
        return False
    places = np.linspace(0, wave.size - 1, _COMPARED_VALUES).astype(int)
    values = np.array([other.flat[places] for other in earlier])  # (earlier, places)
    misfit = np.abs(values[:, None] - values[None] - wave.flat[places])
    rounding = 1e-5 * np.abs(values).max(axis=0)  # files hold single precision
    pairs = np.argwhere((misfit <= rounding).all(axis=-1))
    tolerance = 1e-4 * np.abs(wave).max(axis=1, keepdims=True)
    return any((np.abs(earlier[a] - earlier[b] - wave) <= tolerance).all() for a, b in pairs)
