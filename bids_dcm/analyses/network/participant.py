"""Directed connectivity of a run, static (``network``) or varying in time (``tvdcm``)."""

from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.posteriors import posterior_table, trajectory_tables
from bids_dcm.dcm.network.equations import SELF_CONNECTION, SELF_SD, coupling_sd
from bids_dcm.dcm.network.fit import Changes, NetworkFit, fit_nodes
from bids_dcm.derivatives.store import Recipe, Result
from bids_dcm.derivatives.tables import Table, real_columns
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inputs.nodes import Nodes, load_nodes
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun, Step
from bids_dcm.study.spectral import provenance, recording_of, scanner_of
from bids_dcm.workflows.timeseries import STEP

SCALE = "Hz between nodes; for a self-connection, the log of A / -0.5 Hz"
_MOST_CROSS_SPECTRA = 20  # nodes; beyond that only power spectra are written
_POOR_FIT = 0.2


def steps(name: str, settings: Settings) -> list[Step]:
    """Runs are pooled only if their nodes file had the same content, wherever it lay."""
    nodes = load_nodes(settings.nodes)
    chosen = settings.pick(
        "fit_band", *(["temporal_basis", "basis_order", "windows"] * (name == "tvdcm"))
    )
    chosen["nodes"] = (
        nodes.choice if nodes.listed is None else [nodes.listed, nodes.connections, nodes.varying]
    )
    return [Step(Recipe(name, chosen, after=STEP), partial(_fit, name, nodes, settings))]


def _fit(name: str, nodes: Nodes, settings: Settings, run: CleanRun) -> Result:
    notes: list[str] = []
    members = nodes.members(run.regions)
    # What was not asked for by name is passed over where it cannot be done.
    refusal = (
        InputError if name in settings.analyses or nodes.choice != "networks" else NotEstimableError
    )
    series, units = _node_series(run, members, refusal, notes)
    changes = None
    if name == "tvdcm":
        windows = (
            settings.windows
            if len(settings.windows) > 1
            else int(settings.windows[0])
            if settings.windows
            else None
        )
        changes = Changes(windows, settings.temporal_basis, settings.basis_order, nodes.varying)
    fit = fit_nodes(
        [recording_of(run, settings.fit_band, series)],
        nodes.connections,
        changes,
        scanner_of(run),
        run.device,
    )
    notes += [f"The {name} fit did not converge."] * (not fit.converged)
    notes += [f"The {name} fit explains under {_POOR_FIT:.0%} of the cross-spectra."] * (
        fit.explained_variance < _POOR_FIT
    )
    about = provenance(run, fit.fit_band) | {
        "Nodes": members,
        "Input": units,
        "FreeEnergy": fit.free_energy,
        "Converged": fit.converged,
        "ExplainedVariance": fit.explained_variance,
    }
    tables = {
        f"desc-{name}_params": Table(fit.table, "The effect of each source on each target.", about)
    }
    if fit.trajectories is not None:
        return Result(tables | trajectory_tables(name, fit.trajectories, SCALE), notes)
    return Result(tables | _static_tables(fit, len(members)), notes)


def _node_series(
    run: CleanRun, members: dict[str, list[str]], refusal: type[InputError], notes: list[str]
) -> tuple[pd.DataFrame, str]:
    if len(members) < 2:
        raise refusal(
            "The atlas has no networks to serve as nodes. Use --nodes all, or a file of nodes."
        )
    series = run.series.dropna(axis=1, how="all")
    if lost := [
        node for node, regions in members.items() if not series.columns.isin(regions).any()
    ]:
        raise refusal(
            f"No usable region is left for {listing(lost)}. Leave them out with a --nodes file."
        )
    means, sds, units = series.mean(), series.std(), "as given"
    if (means > 5 * sds).all():
        series, units = 100 * (series / means - 1), "percent signal change"
    elif np.allclose(sds, 1, atol=0.02):
        units = "z-scored"
        notes.append(
            "The series are z-scored, so each connection is scaled by the ratio of its two ends' "
            "lost amplitudes."
        )
    return pd.DataFrame(
        {
            node: series.loc[:, series.columns.isin(regions)].mean(axis=1)
            for node, regions in members.items()
        }
    ), units


def _static_tables(fit: NetworkFit, size: int) -> dict[str, Table]:
    table, own = fit.table, fit.table["source"] == fit.table["target"]
    coefficients = table.assign(
        term=0,
        mean=table["mean"].mask(own, np.log(table["mean"][own] / SELF_CONNECTION)),
        prior_sd=np.where(own, SELF_SD, coupling_sd(size)),
    )
    _, targets, sources = np.indices((len(fit.cross_spectra) // size**2, size, size)).reshape(3, -1)
    spectra = fit.cross_spectra[
        (targets >= sources) if size <= _MOST_CROSS_SPECTRA else (targets == sources)
    ]
    return {
        "desc-network_posterior": posterior_table(coefficients, fit.covariance),
        "desc-network_spectra": Table(
            real_columns(spectra).reset_index(),
            "Welch's cross-spectra and the model's, for series of unit mean power in the band.",
        ),
    }
