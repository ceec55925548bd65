"""The regional models for a study: every run's estimates, and the tests of each effect."""

from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.comparison import compare_models
from bids_dcm.analyses.regional.models import SEARCHED, is_searched, on_fitted_scale
from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.derivatives.store import StepOutput, Store
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.measures import Kinds, Measures, MeasuresOf, on_all_runs
from bids_dcm.study.study import Study


def check(names: list[str], studies: list[Study]) -> None:
    """Refuse neighbours that the atlas cannot give."""
    for study in studies:
        wanted = study.settings.cluster_neighbours
        if wanted == "touching" and study.image is None:
            raise InputError(
                "--cluster-neighbours touching needs the atlas's image. Run bids-dcm-atlases and "
                "the participant level again, or use --cluster-neighbours networks."
            )


def analyse(model: str, everyone: Study) -> None:
    """Test one model's parameters, from either estimator, for every effect."""
    neighbours = everyone.settings.pick("cluster_neighbours")
    for label in (model, model + SEARCHED):
        study = everyone.having(label)
        if not study.members:
            everyone.store.discard(label)
            continue
        recipe = study.recipe(label, 5, study.image is None, **neighbours)
        study.begin(recipe, partial(_analyse, study, label, missing_results(everyone, label)))


def follow_up(sources: list[MeasuresOf], study: Study) -> None:
    """Compare the two models, if this call tested either."""
    if any(source.name in PARAMETERS for source in sources):
        compare_models(study)


def _analyse(study: Study, label: str, notes: list[str]) -> StepOutput:
    # These need PyTorch, which the process that hands out the steps can do without.
    from bids_dcm.analyses.regional.causes import cause_tables
    from bids_dcm.analyses.regional.effects import effect_tables
    from bids_dcm.analyses.regional.estimates import Estimates

    fits = (store.read(f"desc-{label}_params") for store in study.stores)
    spectra = (_mean_spectra(store, label) for store in study.stores)
    tables = {
        f"desc-{label}_values": Table.in_parts(study.long_parts(fits), "Every run's estimates."),
        f"desc-{label}_means": Table.in_parts(
            study.long_parts(spectra), "Every run's spectra, averaged over regions."
        ),
    }
    if is_searched(label):
        tables |= _search_tables(study, label)
    notes += study.band_warning(f"desc-{label}_params")
    estimates = Estimates(study, label)
    tables |= effect_tables(estimates, notes)
    tables |= cause_tables(estimates)
    return StepOutput(tables, notes)


def _mean_spectra(store: Store, label: str) -> pd.DataFrame:
    table = store.read(f"desc-{label}_spectra")
    frequencies = table.columns.drop(["spectrum", "region"])
    by_region = pd.DataFrame(table[frequencies].to_numpy(float))
    means = by_region.groupby(table["spectrum"].to_numpy()).mean().T
    return means.set_axis(frequencies.astype(float)).rename_axis("frequency").reset_index()


def _search_tables(study: Study, label: str) -> dict[str, Table]:
    curves = {
        store.run: store.read(f"desc-{label}_losses").set_index(["stage", "step"]).median(axis=1)
        for store in study.stores
    }
    return {
        f"desc-{label}_repeats": Table(
            study.stacked(f"desc-{label}_reseeded"),
            "The fits that were repeated with another seed.",
        ),
        f"desc-{label}_curves": Table(
            pd.DataFrame(curves).reset_index(),
            "Loss curves.",
            wide="That run's median loss over regions.",
        ),
    }


def measures(model: str, everyone: Study) -> Kinds:
    """Return each parameter in every region, by the default estimator and on the fitted scale."""
    study = everyone.having(model)
    fits = [store.read(f"desc-{model}_params").set_index("region") for store in study.stores]
    values = np.array([on_fitted_scale(model, fit.reindex(study.regions.index)) for fit in fits])
    regions = pd.DataFrame({"region": study.regions.index})
    kinds = {p.name: Measures(values[..., n], regions) for n, p in enumerate(PARAMETERS[model])}
    return on_all_runs(kinds, study, everyone)
