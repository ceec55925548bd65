"""The summaries in words: the families of tests, the caveats and the methods."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from bids_dcm.analyses.summaries.tables import (
    CLUSTERS,
    PARAMS,
    REGIONAL,
    RELATIVE,
    STATS,
    STEP,
    WHOLE_BRAIN,
)
from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import counted, listing, members
from bids_dcm.report.clusters import joint_family, mass_text, place_of
from bids_dcm.report.families import Description, Family, Size
from bids_dcm.report.methods import max_t_text
from bids_dcm.report.statmaps import StatMap, effect_maps
from bids_dcm.report.wording import bands_used
from bids_dcm.stats.corrections import ALPHA

_WHOLE_BRAIN = "Whole-brain summaries"
_CAVEAT = "No summary tells neurons from vessels, arousal or motion."


def families(name: str, results: StoredResults, effect: str) -> list[Family]:
    """List the regional maps together, and the summaries of the whole brain."""
    return [regional_family(results, effect), brain_family(results, effect)]


def regional_family(results: StoredResults, effect: str) -> Family:
    """Return the cluster test over all regions and the three maps."""
    describe = partial(_describe_cluster, results, effect)
    return joint_family(results, effect, STEP, "Regional summaries", describe)


def _describe_cluster(results: StoredResults, effect: str, cluster: pd.Series) -> Description:
    tests = results.of_effect(STATS, effect).query("level == 'region'")
    name = cluster["parameter"]
    inside = tests[(tests["parameter"] == name) & tests["region"].isin(members(cluster["regions"]))]
    subject = f"{title_of(results, name)} in {place_of(results, cluster)[0]}"
    caveat = f"The estimate is the cluster's mean. {_CAVEAT}"
    return Description(subject, (caveat,), Size(inside["estimate"].mean()), mass_text(cluster))


def title_of(results: StoredResults, name: str) -> str:
    """Name a regional summary with its unit."""
    is_relative = name == "amplitude" and results.about(PARAMS)["AmplitudeUnit"] == RELATIVE
    return f"relative {REGIONAL[name]}" if is_relative else REGIONAL[name]


def brain_family(results: StoredResults, effect: str) -> Family:
    """Return the tests of the whole brain's summaries."""
    if results.is_by_condition:
        return Family.untested(_WHOLE_BRAIN, STATS, "It is fitted to whole runs.")
    tests = results.of_effect(STATS, effect)
    if tests.empty:
        return Family.untested(_WHOLE_BRAIN, STATS)
    tests = tests[tests["level"] == "brain"]
    return Family(
        title=_WHOLE_BRAIN,
        table=STATS,
        tests=tests,
        over=counted(tests["p_fwe"].count(), "summary", "summaries"),
        describe=lambda test: Description(WHOLE_BRAIN[test["parameter"]], (_CAVEAT,)),
    )


def maps(results: StoredResults) -> Iterator[StatMap]:
    """List each effect on each regional summary."""
    return effect_maps(results, STEP)


def caveats(results: StoredResults) -> Iterator[str]:
    """Say what the amplitudes have lost."""
    if STATS in results and results.about(PARAMS)["AmplitudeUnit"] == RELATIVE:
        yield (
            f"The series have no known unit, so amplitude is {RELATIVE}. A change in all regions "
            "alike cannot be seen, and a rise in some shows as a fall in the others."
        )


def run_methods(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how the summaries were computed."""
    if STEP not in done:
        return
    units = {about["AmplitudeUnit"] for about in done[STEP].sidecars(PARAMS)} - {None}
    amplitude = f"amplitude of low-frequency fluctuations (log ALFF; {listing(sorted(units))}) and "
    yield (
        f"Each region's {amplitude if units else ''}spectral centroid were taken from its "
        f"periodogram at {bands_used(done[STEP], PARAMS)}, corrected for censoring and regression. "
        "Its global connectivity was its correlation with the sum of the other z-scored regions. "
        "Synchrony and metastability were the mean and SD of the Kuramoto order parameter."
    )


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how the summaries were tested."""
    if STATS not in results:
        return
    permutations = results.steps[STEP]["Settings"]["cluster_permutations"]
    yield (
        "The regional summaries were tested together by a cluster-based permutation test "
        f"[@maris2007] (cluster-forming threshold p < {ALPHA}; neighbours: "
        f"{results.about(CLUSTERS)['Neighbours']}). Tests of whole-brain summaries were "
        f"{max_t_text('those summaries', permutations)}."
    )
