"""Whether each network's spectrum changed, and which parameter most likely changed it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.estimates import Estimates
from bids_dcm.analyses.regional.models import is_searched
from bids_dcm.analyses.regional.resolution import (
    in_prior_sds,
    likely_patterns,
    overall_power,
    prior_sds,
    resolutions,
)
from bids_dcm.arrays import Band, Floats, Integers
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.inputs.regions import groups_of
from bids_dcm.stats.attribution import Attribution, attribute, informed_directions
from bids_dcm.stats.columns import group_means
from bids_dcm.stats.corrections import holm
from bids_dcm.stats.joint import JointEffect, joint_effect
from bids_dcm.stats.linear import LinearTest
from bids_dcm.study.study import Study

_MOST_RUNS = 100  # for the mean resolution, which more would not change
# A change is as likely to be on its usual scale as on twice that. With the first alone, a
# large effect goes to whichever parameter can make it with the least change.
_SIZE_SDS = np.array([1.0, 2.0])
# In the log. The amplitudes' wide prior is for their unknown level, and not for a change in it.
_LARGEST_USUAL_CHANGE = 0.6
_CHANGES = "effect region n n_directions f df p p_holm p_single untested".split()
_CAUSES = "effect region parameter probability credible change p_holm".split()


class NetworkChange(NamedTuple):
    """The effect on the informed directions, and the parameters that could lie behind it."""

    effect: JointEffect
    attribution: Attribution


class Sensitivity(NamedTuple):
    """What a network's scans inform, and how each parameter would show in it."""

    directions: Floats  # (parameters, directions)
    patterns: Floats  # (draws, directions, parameters)


def sensitivity(
    model: RegionalModel, band: Band, estimates: Floats, resolution: Floats, n_people: int
) -> Sensitivity:
    """Find it from a network's mean ``estimates``, (rows, parameters), and mean ``resolution``."""
    if np.isnan(resolution).any():
        raise NotEstimableError("None of its regions has a fit.")
    directions = informed_directions(resolution, ignored=overall_power(model.name))
    if not directions.size:
        raise NotEstimableError("The scans say too little of the spectrum's shape.")
    patterns = likely_patterns(model, band, np.nanmean(estimates, axis=0), resolution, n_people)
    return Sensitivity(directions, directions.T @ patterns * _usual_changes(model.name))


def _usual_changes(model: str) -> Floats:
    """Return the scale of a change in each parameter, in prior SDs."""
    return np.minimum(1, _LARGEST_USUAL_CHANGE / prior_sds(model))


def network_change(test: LinearTest, estimates: Floats, informed: Sensitivity) -> NetworkChange:
    """Test one network's mean ``estimates``, (rows, parameters), and weigh the causes."""
    effect = joint_effect(test, estimates @ informed.directions)
    n_used = effect.estimate.shape[1]
    return NetworkChange(effect, attribute(effect, informed.patterns[:, :n_used], _SIZE_SDS))


def cause_tables(estimates: Estimates) -> dict[str, Table]:
    """Test every effect on every network.

    There are no tables without networks, or for the published estimator, which has no posterior.
    """
    study = estimates.study
    model = estimates.label
    networks = groups_of(study.regions, by_hemisphere=False)
    designs = list(study.designs([]))  # the tests by parameter note the effects that have none
    if not designs or networks.empty or is_searched(model):
        return {}
    network_of_region, names = pd.factorize(networks)
    in_networks = study.regions.index.get_indexer(networks.index)

    changes = []
    causes = []
    known: dict[bytes, Floats] = {}  # most effects are about the same runs
    for effect, design in designs:
        key = design.runs.tobytes()
        if key not in known:
            by_region = _mean_resolution(estimates, networks.index, design.runs)
            known[key] = group_means(by_region, network_of_region)
        equations, band = _as_fitted(study, model, design.runs[0])
        rows = design.rows(estimates.tested(design))  # (rows, parameters, regions)
        by_region = in_prior_sds(model, rows.transpose(2, 0, 1)[in_networks])
        by_network = group_means(by_region, network_of_region)
        for name, own, resolution in zip(names, by_network, known[key], strict=True):
            place = {"effect": effect.name, "region": name}
            try:
                informed = sensitivity(equations, band, own, resolution, design.test.n_people)
                found = network_change(design.test, own, informed)
            except NotEstimableError as error:
                changes.append(place | {"untested": str(error)})
                continue
            changes.append(place | _change_row(found))
            causes += [place | row for row in _cause_rows(model, found.attribution)]
    return _tables(model, changes, causes)


def _as_fitted(study: Study, model: str, run: int) -> tuple[RegionalModel, Band]:
    """Return the equations and the band with which a run was fitted."""
    about = study.members[run].store.sidecar(f"desc-{model}_params")
    scanner = Scanner(about["EchoTime"], about["MagneticFieldStrength"])
    return RegionalModel(model, scanner), about["FitBand"]


def _mean_resolution(estimates: Estimates, regions: pd.Index, runs: Integers) -> Floats:
    """Return (regions, parameters, parameters), over an even sample of the ``runs``."""
    places = np.linspace(0, len(runs) - 1, min(len(runs), _MOST_RUNS)).round().astype(int)
    total = np.zeros(())
    count = np.zeros(())
    for run in runs[places]:
        equations, band = _as_fitted(estimates.study, estimates.label, run)
        own = resolutions(equations, estimates.of_run(run).loc[regions], band)
        total = total + np.nan_to_num(own)
        count = count + np.isfinite(own)
    return total / np.where(count, count, np.nan)


def _change_row(found: NetworkChange) -> dict[str, Any]:
    effect = found.effect
    return {
        "n": effect.n_people,
        "n_directions": effect.estimate.shape[1],
        "f": effect.f,
        "df": effect.degrees_of_freedom,
        "p": effect.p,
        "p_single": found.attribution.p_single,
    }


def _cause_rows(model: str, attribution: Attribution) -> list[dict[str, Any]]:
    columns = {
        "parameter": [parameter.name for parameter in PARAMETERS[model]],
        "probability": attribution.probability,
        "credible": attribution.credible,
        "change": attribution.change * _usual_changes(model) * prior_sds(model),
    }
    ranked = pd.DataFrame(columns).sort_values("probability", ascending=False, kind="stable")
    return ranked.to_dict("records")


def _tables(
    model: str, changes: list[dict[str, Any]], causes: list[dict[str, Any]]
) -> dict[str, Table]:
    tests = pd.DataFrame(changes, columns=_CHANGES).astype({"n": "Int64", "n_directions": "Int64"})
    tests["p_holm"] = tests.groupby("effect")["p"].transform(holm)
    ranked = pd.DataFrame(causes, columns=_CAUSES[:-1])
    ranked = ranked.merge(tests[["effect", "region", "p_holm"]], how="left")
    return {
        f"desc-{model}_changes": Table(
            tests,
            "A multivariate Wald test of each network, on the identifiable combinations of the "
            f"parameters of {MODEL_TITLES[model]}. p_holm is over networks.",
        ),
        f"desc-{model}_causes": Table(
            ranked,
            "Each parameter's probability of being the cause, if exactly one changed in the "
            "network. It means something only where p_holm, the network's test, shows a change.",
            {"Scales": {parameter.name: parameter.scale_name for parameter in PARAMETERS[model]}},
        ),
    }
