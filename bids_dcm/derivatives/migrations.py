"""How what earlier releases stored is read today. Nothing is rewritten on disk."""

from collections.abc import Callable, Collection
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # ``--help`` reads this module, and must not wait for pandas
    import pandas as pd

Entries = dict[str, dict[str, Any]]
Reader = Callable[[str], "pd.DataFrame"]

_FIRST_RELEASE = "0.1.0"
_SHARED_STEPS = ("centroids", "sequences", "watson")
_NAN = float("nan")
_FIRST_MODEL = "plain"
_FIRST_DESIGNS: dict[str, Any] = {"By": None, "ByLevels": None, "TestedColumns": 1, "Words": []}
_FIRST_TESTS = (
    f"These tests were made by version {_FIRST_RELEASE}. Sizes of connections are PEB's, direction "
    "was not tested, and fractional occupancy is corrected over k by Bonferroni's rule. Run the "
    "group level again, which needs no refit."
)
_SECOND_TESTS = (
    "These tests were made by version 0.2.0, and some have since been corrected. Run the group "
    "level again, which needs no refit."
)
# For a step of a run: its first version that is right, and what was wrong before.
_CORRECTED = {
    "tvdcm": (2, "whose evidence for change over time was wrong"),
    "taskdcm": (2, "which misread events of duration 0, their heights, and cut volumes"),
    "microcircuit": (5, "which matched the bins of different recordings by position"),
}
_FIRST_BANDS = (
    "The microcircuit's bands do not allow for changes that come out too small. Run the "
    "participant level again."
)
_FIRST_PEB = (
    "Connections were analysed by parametric empirical Bayes [@friston2016], and by t-tests of "
    "their posterior means with max-T permutation."
)
_FIRST_METHODS = {
    "pdcm spdcm": (
        "Regional parameters were tested by t-tests, and by cluster permutation [@maris2007]."
    ),
    "leida": (
        "Fractional occupancy was modelled with a random intercept for each participant, and its "
        "likelihood-ratio test was corrected within each k by max-T permutation [@lee2012]. Dwell "
        "time was modelled by Cox regression with a gamma frailty [@therneau2003]."
    ),
    "network tvdcm microcircuit": _FIRST_PEB,
}


def step_version(entry: dict[str, Any]) -> int:
    """Return the version of the step that wrote an entry. The first release recorded none."""
    return entry.get("Version", 1)


def fingerprint_salt(version: int) -> int | str:
    """Return what stands for a step's version in its fingerprint.

    The first release put its own number there, and all its steps count as version 1.
    """
    return _FIRST_RELEASE if version == 1 else version


def implied_settings(saved: dict[str, Any]) -> dict[str, Any]:
    """Return what a file of saved settings means for the options that were added after it."""
    return {"network_model": _FIRST_MODEL} if saved.get("Version") == _FIRST_RELEASE else {}


def without_implied(settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out of a recipe what the first release implied, so that its fits stay current."""
    implied = implied_settings({"Version": _FIRST_RELEASE}).items()
    return {name: value for name, value in settings.items() if (name, value) not in implied}


def with_shared_steps(status: Entries, digest: Callable[[dict[str, Any]], str]) -> Entries:
    """Mark a study's shared steps, and tie its tests of states to the states beside them.

    The first release recorded neither. ``digest`` hashes the files of an entry.
    """
    saved = {step: entry for step, entry in status.items() if "Files" in entry}
    for step in saved.keys() & _SHARED_STEPS:
        saved[step]["Shared"] = True
    if {"leida", "centroids"} <= saved.keys():
        saved["leida"].setdefault("After", {}).setdefault("centroids", digest(saved["centroids"]))
    return status


def release_of(entry: dict[str, Any]) -> str:
    """Return the release that made a step's files."""
    return entry.get("Release", "0.2.0" if "Version" in entry else _FIRST_RELEASE)


def corrected_since(step: str, entry: dict[str, Any]) -> list[str]:
    """Say what was wrong with a run's step, if a later release has corrected it."""
    version, fault = _CORRECTED.get(step, (0, ""))
    if step_version(entry) >= version:
        return []
    return [
        f"{step} was fitted by version {release_of(entry)}, {fault}. Run the participant level "
        "again, to refit it."
    ]


def with_warnings(steps: Entries) -> Entries:
    """Add to the steps of earlier releases what their reader should know."""
    for step, warning in (("design", _FIRST_TESTS), ("microcircuit", _FIRST_BANDS)):
        if step in steps and "Version" not in steps[step]:
            steps[step]["Warnings"].append(warning)
    if steps.get("design", {}).get("Version") == 2:
        steps["design"]["Warnings"].append(_SECOND_TESTS)
    return steps


def _has_first_tests(steps: Entries) -> bool:
    """Return whether a study's tests were made by the first release."""
    return "design" in steps and "Version" not in steps["design"]


def earlier_group_methods(steps: Entries) -> list[str]:
    """Describe a study's tests if they are not today's."""
    if not _has_first_tests(steps):
        return []
    own = [text for names, text in _FIRST_METHODS.items() if steps.keys() & names.split()]
    return [f"The group tests were made with version {_FIRST_RELEASE}.", *own]


def with_later_keys(name: str, sidecar: dict[str, Any]) -> dict[str, Any]:
    """Give a table's sidecar the keys that earlier releases did not write."""
    if name == "desc-design_runs":
        effects = sidecar["Effects"].items()
        return sidecar | {"Effects": {effect: _FIRST_DESIGNS | about for effect, about in effects}}
    if name in ("desc-network_params", "desc-tvdcm_params"):
        return {"Model": _FIRST_MODEL} | sidecar
    if name in ("desc-microcircuit_params", "desc-microcircuit_fits"):
        return {"Bins": []} | sidecar
    if name == "desc-correlation_stats":
        return {"UnequalLengths": []} | sidecar
    if name.endswith("Prediction_summary"):
        return {"Pooled": {}} | sidecar
    return sidecar


def with_later_columns(name: str, table: "pd.DataFrame", steps: Entries) -> "pd.DataFrame":
    """Give an earlier release's table the columns that are read today."""
    added = _lacking_in_first(name, table) if _has_first_tests(steps) else {}
    if name in ("desc-leidaDwell_stats", "desc-leidaDynamics_stats"):  # made from one start
        added |= dict.fromkeys(["p_holm_median", "p_holm_low", "p_holm_high"], table["p_holm"])
    lacking = {column: values for column, values in added.items() if column not in table}
    return table.assign(**lacking) if lacking else table


def _lacking_in_first(name: str, table: "pd.DataFrame") -> dict[str, Any]:
    added: dict[str, Any] = {}
    if name == "desc-design_runs":
        added = {"by_value": _NAN, "by_level": None}
    elif name.endswith(("_stats", "_average")) and name != "desc-motion_stats":
        added = dict.fromkeys(["ci_low", "ci_high", "f", "df"], _NAN)
    if "estimate_full" in table:
        added |= {"estimate_tested": table["estimate_full"], "p_fwe": _NAN}
    if name == "desc-leidaOccurrence_stats":
        added["p_fwe_all_k"] = (table["p_fwe"] * table["k"].nunique()).clip(upper=1)
    return added


def later_tables(stored: Collection[str]) -> dict[str, Callable[[Reader], "pd.DataFrame"]]:
    """Return the tables that the first release did not write, as functions of those it did."""
    makers: dict[str, Callable[[Reader], pd.DataFrame]] = {}
    if "desc-network_params" in stored:
        makers["desc-network_pairs"] = _pairs_of_a_run
    for label in ("network", "tvdcm", "microcircuit"):
        if f"desc-{label}_stats" in stored:
            makers[f"desc-{label}_coefficients"] = partial(_no_coefficients, label)
        for suffix in ("average", "stats"):
            if f"desc-{label}_{suffix}" in stored and label != "microcircuit":
                makers[f"desc-{label}Pairs_{suffix}"] = partial(_as_pairs, f"desc-{label}_{suffix}")
    return {name: make for name, make in makers.items() if name not in stored}


def _pairs_of_a_run(read: Reader) -> "pd.DataFrame":
    from bids_dcm.dcm.pairs import Pairing

    connections = read("desc-network_params")
    pairing = Pairing.of(connections)
    covariance = read("desc-network_posterior").filter(regex=r"^c\d+$").to_numpy(float)
    if covariance.shape == (len(connections), len(connections)):
        sd = pairing.sd(covariance)
    else:  # stored one target at a time
        sd = pairing.largest_sd(connections["sd"].to_numpy())
    return pairing.table(connections["mean"].to_numpy(), sd)


def _as_pairs(name: str, read: Reader) -> "pd.DataFrame":
    """Let each connection stand for its pair, with no direction."""
    rows = read(name)
    measure = (rows["source"] == rows["target"]).map({True: "self", False: "connection"})
    return rows.assign(measure=measure, origin=None)


def _no_coefficients(label: str, read: Reader) -> "pd.DataFrame":
    return read(f"desc-{label}_stats")[:0].assign(scan="", mean=_NAN)
