"""Directed connectivity of a run, static (``network``) or varying in time (``tvdcm``)."""

from functools import partial

import numpy as np

from bids_dcm.analyses.connections.model import doubt, run_notes
from bids_dcm.analyses.connections.pairs import PAIR_COLUMNS
from bids_dcm.analyses.connections.posteriors import posterior_table, trajectory_tables
from bids_dcm.analyses.network.models import MODELS, STATIC, VARYING
from bids_dcm.analyses.network.options import NetworkOptions
from bids_dcm.dcm.network.fit import Changes, NetworkFit, fit_nodes
from bids_dcm.dcm.network.likelihood import Setup
from bids_dcm.derivatives.migrations import without_implied
from bids_dcm.derivatives.store import StepOutput
from bids_dcm.derivatives.tables import Table, real_columns
from bids_dcm.inputs.nodes import Nodes, load_nodes
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.nodes import Z_SCORED, NodeSeries, node_series, nodes_recipe
from bids_dcm.study.spectral import provenance, recording_of, scanner_of
from bids_dcm.study.steps import Step

_MOST_CROSS_SPECTRA = 20  # nodes; beyond that only power spectra are written
_LEAST_NODES_FOR_GPU = 30
_DOMINANT_SHARE = 0.6


def steps(name: str, settings: Settings) -> list[Step[CleanRun]]:
    """Return the step that fits the model of that name."""
    nodes = load_nodes(settings.nodes)
    options = settings.of(NetworkOptions)
    used = without_implied(settings.pick("fit_band") | options.pick("network_model"))
    changes = None
    if name == VARYING.label:
        used |= options.pick("temporal_basis", "basis_order", "windows")
        changes = Changes(
            windows=options.count_or_edges,
            basis=options.temporal_basis,
            order=options.basis_order,
            varying=nodes.varying,
        )
    version = 2 if name == VARYING.label else 1
    recipe = nodes_recipe(name, version=version, nodes=nodes, settings=used)
    return [
        Step(
            recipe,
            partial(_fit, name, nodes, changes, settings),
            device=settings.device,
            is_large=partial(_is_large, nodes),
            definitions=nodes.files,
        )
    ]


def _is_large(nodes: Nodes, run: CleanRun) -> bool:
    return len(nodes.members(run.regions)) >= _LEAST_NODES_FOR_GPU


def _fit(
    name: str, nodes: Nodes, changes: Changes | None, settings: Settings, run: CleanRun
) -> StepOutput:
    model = MODELS[name]
    data = node_series(run, nodes, asked_for=name in settings.analyses)
    recording = recording_of(run, settings.fit_band, data.series)
    setup = Setup(settings.of(NetworkOptions).network_model, scanner_of(run), run.device)
    fit = fit_nodes([recording], nodes.connections, changes, setup)

    about = provenance(run, fit.fit_band) | {
        "Model": setup.model,
        "Nodes": data.members,
        "Input": data.units,
        "FreeEnergy": fit.free_energy,
        "Converged": fit.converged,
        "ExplainedVariance": fit.explained_variance,
    }
    tables = {
        model.table("params"): Table(fit.table, "The effect of each source on each target.", about),
        model.table("pairs"): _pairs(fit),
    }
    fault = doubt(model, fit.converged, fit.explained_variance)
    if fit.trajectories is None:
        tables[STATIC.table("spectra")] = _spectra(fit, len(data.members))
    else:
        tables |= trajectory_tables(model, fit.trajectories, fault)
    tables[model.table("posterior")] = stored_posterior(fit)
    if len(fit.shared):
        tables[model.table("shared")] = _shared(fit)
    return StepOutput(tables, _notes(name, data, fit, fault))


def _notes(name: str, data: NodeSeries, fit: NetworkFit, fault: str) -> list[str]:
    model = MODELS[name]
    notes = list(data.notes)
    if data.units == Z_SCORED:
        notes.append(
            "The series are z-scored, so each connection is scaled by the ratio of its two ends' "
            "lost amplitudes."
        )
    notes += run_notes(model, fault, varies=model is VARYING)
    if fit.explained_variance < model.poor_fit and _largest_component(data) > _DOMINANT_SHARE:
        notes.append(
            f"One signal holds over {_DOMINANT_SHARE:.0%} of the nodes' variance. If it is noise, "
            "remove it, as +gsr does."
        )
    return notes


def _largest_component(data: NodeSeries) -> float:
    """Return the share of the z-scored nodes' variance in their first principal component."""
    variances = np.linalg.eigvalsh(data.series.corr())
    return float(variances[-1] / variances.sum())


def stored_posterior(fit: NetworkFit) -> Table:
    """Keep the time scale apart, since all runs then have one prior, as PEB needs."""
    assert fit.unscaled is not None
    shared = fit.shared.set_index("parameter")["mean"]
    return posterior_table(*fit.unscaled, time_scale=shared.get("time_scale"))


def _pairs(fit: NetworkFit) -> Table:
    columns = {name: PAIR_COLUMNS[name] for name in ("source", "target")}
    return Table(fit.pairs, "Each pair's coupling, and its asymmetry.", columns=columns)


def _shared(fit: NetworkFit) -> Table:
    columns = {
        "parameter": (
            "shared_signal: its SD as a share of the nodes', in the band; time_scale: the factor "
            "on all connections; inhibition and inhibitory_gain: P-DCM's μ and λ, in Hz"
        ),
        "mean": "Posterior mean, in the parameter's unit",
        "sd": "Its SD",
    }
    return Table(fit.shared, "What all nodes share.", columns=columns)


def _spectra(fit: NetworkFit, n_nodes: int) -> Table:
    n_frequencies = len(fit.cross_spectra) // n_nodes**2
    written = np.tri(n_nodes) if n_nodes <= _MOST_CROSS_SPECTRA else np.eye(n_nodes)
    spectra = fit.cross_spectra[np.tile(written.ravel() > 0, n_frequencies)]
    return Table(
        real_columns(spectra).reset_index(),
        "Welch's cross-spectra and the model's, for series of unit mean power in the band.",
    )
