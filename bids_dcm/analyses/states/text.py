"""The methods of the states, in words."""

from collections.abc import Iterator

from bids_dcm.analyses.states.tables import CENTROIDS, EIGENVECTORS, OCCURRENCE
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.report.wording import bands_used


def run_methods(done: dict[str, Done]) -> Iterator[str]:
    """Say how the eigenvectors were made."""
    if "leida" in done:
        bands = bands_used(done["leida"], EIGENVECTORS, "PhaseBand")
        yield (
            "The leading eigenvector of phase coherence was taken at each volume, from Hilbert "
            f"phases at {bands} [@olsen2022]."
        )


def group_methods(study: Results) -> Iterator[str]:
    """Say how the states were found and tested."""
    if CENTROIDS not in study:
        return
    yield _origin_of_states(study)
    if sample := study.about(CENTROIDS).get("Sample"):
        fitted = (
            "Any mixtures" if study.about(CENTROIDS)["Given"] else "The states and any mixtures"
        )
        yield (
            f"{fitted} were fitted to a random sample of {sample['Volumes']:,} of the "
            f"{sample['Of']:,} volumes (seed {sample['Seed']}), and every volume was then assigned."
        )
    if "desc-leidaWatson_likelihood" in study:
        yield "Watson mixtures gave a likelihood for each k, cross-validated over people."
    if OCCURRENCE in study:
        settings = study.steps["leida"]["Settings"]
        ends = "right-censored" if settings["dwell_ends"] == "censor" else "dropped"
        yield (
            f"{_test_of_occurrence(study, settings['maxt_permutations'])} Dwell time was modelled "
            "by Cox regression with a gamma frailty [@therneau2003], with a run's first and last "
            f"episodes {ends}, jackknife errors over people and Holm's correction within each k. "
            "Transition probabilities were tested with Holm's correction within each k."
        )


def _test_of_occurrence(study: Results, permutations: int) -> str:
    if "p_fwe_all_k" in study[OCCURRENCE]:
        return (
            "Occurrence was tested with the person as the unit, and corrected within each k and "
            f"over all k by the largest statistic in up to {permutations:,} permutations."
        )
    # The first release made the published test alone.
    return (
        "Occurrence was modelled with a random intercept for each person, and its likelihood-ratio "
        f"test was corrected within each k by max-T with {permutations:,} permutations [@lee2012]."
    )


def _origin_of_states(study: Results) -> str:
    about = study.about(CENTROIDS)
    method = "Euclidean k-means" if about["Method"] == "kmeans" else "diametrical clustering"
    if about["Given"]:
        return f"Volumes were assigned to the states in {about['Given']}, by the rule of {method}."
    least, most = about["Settings"]["k_range"]
    return (
        f"States were found by {method} for k from {least} to {most}, with "
        f"{about['Settings']['replicates']} replicates each."
    )
