"""The summaries of one run. docs/methods.md defines them."""

import numpy as np
import pandas as pd

from bids_dcm.arrays import Band, Floats
from bids_dcm.dcm.recording import Recording
from bids_dcm.inputs.regions import homotopic_pairs
from bids_dcm.states.eigenvectors import order_parameter
from bids_dcm.stats.edges import fisher_z


def summarise(
    recording: Recording, series: Floats, networks: pd.Series, phase_band: Band | None
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return a row for each usable region, and the summaries of the whole brain.

    ``series`` is those regions' (volumes, regions), with NaN where censored, and ``networks`` is
    by their names. ``phase_band`` is the filter that the phases still need.
    """
    regional = pd.DataFrame(spectral_summaries(recording), networks.index)
    if len(networks) < 2:
        return regional, {}
    correlations = np.atleast_2d(np.corrcoef(series[recording.sampling.kept], rowvar=False))
    regional["global_connectivity"] = global_connectivity(correlations)
    phases = phase_summaries(series, recording.sampling.tr, phase_band)
    return regional, connectivity_summaries(correlations, networks) | phases


def spectral_summaries(recording: Recording) -> dict[str, Floats]:
    """Return each usable region's ``amplitude``, in the series' unit, and ``centroid``.

    A frequency stands for the part of the band that is nearest to it. Runs of any length then
    cover the same band, although their frequencies differ.
    """
    frequencies = recording.periodogram.frequencies
    low, high = recording.band
    edges = np.concatenate([[low], (frequencies[1:] + frequencies[:-1]) / 2, [high]])
    power = recording.density * np.diff(edges)
    mean_frequency = power @ ((edges[1:] + edges[:-1]) / 2) / power.sum(axis=1)
    to_whole_band = power.sum(axis=1) / (high - low) / recording.density.mean(axis=1)
    return {
        "amplitude": np.log(recording.band_power * to_whole_band) / 2,
        "centroid": np.log(mean_frequency),
    }


def global_connectivity(correlations: Floats) -> Floats:
    """Return Fisher's z of each z-scored region with the sum of the others, from their r."""
    with_others = correlations.sum(axis=1) - 1
    variance_of_others = correlations.sum() - 2 * with_others - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        return fisher_z(with_others / np.sqrt(variance_of_others))


def connectivity_summaries(correlations: Floats, networks: pd.Series) -> dict[str, float]:
    """Summarise (regions, regions). ``networks`` is by region, and NaN for one without any."""
    first, second = np.triu_indices(len(networks), k=1)
    z = pd.Series(fisher_z(correlations[first, second]))
    summaries = {"mean_connectivity": z.mean()}
    numbers, names = pd.factorize(networks)
    if len(names) > 1 and networks.notna().mean() >= 0.5:
        is_known = (numbers[first] >= 0) & (numbers[second] >= 0)
        is_within = numbers[first] == numbers[second]
        summaries["within_networks"] = z[is_known & is_within].mean()
        summaries["between_networks"] = z[is_known & ~is_within].mean()
    if pairs := homotopic_pairs(list(networks.index)):
        summaries["homotopic"] = pd.Series(
            fisher_z(correlations[tuple(np.transpose(pairs))])
        ).mean()
    return summaries


def phase_summaries(series: Floats, tr: float, band: Band | None) -> dict[str, float]:
    """Return the mean and the SD over volumes of Kuramoto's order parameter."""
    order = order_parameter(series, tr, band)
    return {"synchrony": float(order.mean()), "metastability": float(order.std())}
