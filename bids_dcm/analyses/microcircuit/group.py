"""The microcircuit for a study."""

import logging
from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.comparisons.group import analyse_comparisons
from bids_dcm.analyses.connections.comparisons.selection import Terms
from bids_dcm.analyses.connections.effects import WIDENED, estimate_effects, estimate_mean
from bids_dcm.analyses.connections.group import analyse_connections, connection_measures
from bids_dcm.analyses.connections.model import PEB_COLUMNS, ConnectionModel
from bids_dcm.analyses.connections.posteriors import Block, Posteriors
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT, SHARED, SHARED_KEYS
from bids_dcm.analyses.microcircuit.options import FAMILIES, MicrocircuitOptions
from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.store import StepOutput, Store, tables_of
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inference.reduction import Gaussian
from bids_dcm.prose import listing
from bids_dcm.study.measures import Kinds, by_effect
from bids_dcm.study.study import Study

log = logging.getLogger("bids_dcm")

_SAME_DATA = (
    "Give every model the same input, response, window, frequencies, bins, channels, modes and "
    "rescale. Spatial modes also depend on the sources' positions."
)
_COVARIANCE = MICROCIRCUIT.table("covariance")


def check(names: list[str], studies: list[Study]) -> None:
    """Refuse recordings whose bins have the same names in other places, and warn of other names."""
    for study in studies:
        stores = study.having(MICROCIRCUIT.label).stores
        bins = [store.sidecar(MICROCIRCUIT.table("params"))["Bins"] for store in stores]
        for store, own in zip(stores, bins, strict=True):
            if own == bins[0]:
                continue
            problem = (
                f"{store.run} has the bins {listing(own)}, and {stores[0].run} has "
                f"{listing(bins[0])}."
            )
            if any(name in bins[0] and bins[0].index(name) != n for n, name in enumerate(own)):
                raise InputError(
                    f"{problem} They cannot be pooled. Give their order as names under [bins] in "
                    "the model, and run the participant level again."
                )
            log.warning("%s They are matched by their order.", problem)


def analyse(name: str, study: Study) -> None:
    """Estimate the group's means and every effect, and make any comparisons of connections."""
    analyse_connections(MICROCIRCUIT, study)
    _analyse_shared(study)
    analyse_comparisons(MICROCIRCUIT, study, _likelihood)


def _likelihood(model: ConnectionModel, member: StoredRun) -> Terms:
    """Return what two fits of a recording must share for their free energies to be compared."""
    circuit = Circuit.of(member.steps[model.label]["Settings"]["model"])
    observed = member.store.read(model.table("responses")).filter(regex="^observed")
    return {
        ("noise priors", "Give every model the same log_precision."): circuit.log_precision,
        ("confounds", "Give every model the same demean."): circuit.demean,
        ("data, after modes and scaling", _SAME_DATA): observed.to_numpy(float),
    }


def _analyse_shared(everyone: Study) -> None:
    """Estimate the mean of the chosen families of parameters, and every effect on them."""
    study = everyone.having(MICROCIRCUIT.label)
    if not study.members:
        return
    asked = study.settings.of(MicrocircuitOptions).shared_parameters
    families = [family for family in FAMILIES if family in asked or "all" in asked]
    recipe = study.recipe(SHARED.label, 1, reads=MICROCIRCUIT.label, shared_parameters=families)
    study.do(recipe, partial(_shared_tables, study, families))


def _shared_tables(study: Study, families: list[str]) -> StepOutput:
    stored = [tables_of(member.steps[MICROCIRCUIT.label]) for member in study.members]
    if not all(_COVARIANCE in tables for tables in stored):
        raise NotEstimableError(
            "Intrinsic gains and other shared parameters need their posterior covariance, which "
            "these fits did not store. Run the participant level again to test them; the tests "
            "of connections need no refit."
        )
    posteriors = read_shared(study.stores, families)
    notes = [
        f"The model has no {family} parameters to test."
        for family in families
        if families != list(FAMILIES) and family not in set(posteriors.rows["family"])
    ]
    mean = estimate_mean(study, SHARED, posteriors)
    about = {"Scale": SHARED.scale, "Families": families, "Widened": WIDENED}
    tables = {
        SHARED.table("average"): Table(mean.table, "The mean shared parameters, by PEB.", about),
        SHARED.table("coefficients"): Table(
            study.long_table([posteriors.names.assign(mean=run) for run in posteriors.means]),
            "Every run's shared parameters.",
            {"Scale": SHARED.scale},
            columns={"mean": "Posterior mean, on the scale under Scale"},
        ),
    }
    # The step of the connections has the same runs, and has said which effects they cannot answer.
    if effects := estimate_effects(study, SHARED, posteriors, notes=[]):
        tables[SHARED.table("stats")] = Table(
            by_effect({name: own.table for name, own in effects.items()}),
            "Effects on shared parameters: PEB, and t tests corrected over all rows of an effect.",
            about,
            columns=PEB_COLUMNS,
        )
    return StepOutput(tables, notes)


def read_shared(stores: list[Store], families: list[str]) -> Posteriors:
    """Read each run's marginal posterior over some families of parameters.

    Rows are matched by their names in words, since an index follows the order of ``[sources]``.
    """
    tables = [store.read(_COVARIANCE) for store in stores]
    first = tables[0]
    named = first.loc[first["family"].isin(families), ["family", *SHARED_KEYS, "prior_sd"]]
    if named.empty:
        offered = [family for family in FAMILIES if family in set(first["family"])]
        raise NotEstimableError(
            f"The model has no {listing(families)} parameters. For --shared-parameters it has "
            f"{listing(offered)}."
        )
    wanted = pd.MultiIndex.from_frame(named[SHARED_KEYS])
    means = []
    covariances = []
    for table in tables:
        rows = table.reset_index().set_index(SHARED_KEYS).loc[wanted, "index"].to_numpy()
        means.append(table["mean"].to_numpy()[rows])
        covariances.append(table.filter(regex=r"^c\d+$").to_numpy(float)[np.ix_(rows, rows)])
    runs = Gaussian(np.array(means), np.array(covariances))
    block = Block(np.arange(len(named)), runs, named["prior_sd"].to_numpy())
    return Posteriors(named.reset_index(drop=True), runs.mean, [block])


def measures(name: str, study: Study) -> Kinds:
    """Return every run's connections."""
    return connection_measures(MICROCIRCUIT, study)
