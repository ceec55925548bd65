"""The microcircuit on a real drug study: the roving oddball of Rosch et al. (2019).

The fits take minutes. To reuse them, name their output folders in ``BIDS_DCM_KETAMINE_PEOPLE``
and ``BIDS_DCM_KETAMINE_GRAND_MEAN``; only fits that are missing or out of date are made.
"""

import json
import os
import tempfile
import tomllib
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import stats

from bids_dcm import fit_microcircuit
from bids_dcm.analyses.connections.model import doubt_in_sidecar
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT
from bids_dcm.files.disk import file_digest
from bids_dcm.prose import listing
from bids_dcm.stats.corrections import ALPHA
from simulations.app import run_app, stacked
from validation.page import markdown, paragraphs

_PERTURBATIONS = 10
_QUESTION = "validation"
_SYNAPSE = "inhibition of stellate cells by interneurons"
_FRONTAL = "right IFG"
_TEMPORAL = ["left STG", "right STG"]


def _fitted(study: Path, part: str, scratch: Path) -> Path:
    """Fit one part of the study, and return the output folder."""
    output = Path(os.environ.get(f"BIDS_DCM_KETAMINE_{part.upper()}", scratch / part))
    model = study / "five_sources.toml"
    run_app(study / part, output, "participant", "--analyses", "microcircuit", "--model", model)
    return output


def _copies(people: Path) -> list[str]:
    """Return the people whose files are, byte for byte, those of an earlier person."""
    digests = pd.Series(
        {
            folder.name: " ".join(file_digest(path) for path in sorted(folder.rglob("*.fif")))
            for folder in sorted(people.glob("sub-*"))
        }
    )
    return list(digests.index[digests.duplicated()])


def _fits(output: Path) -> pd.DataFrame:
    """Return how each run's fit went, by person and session."""
    rows = {}
    for path in sorted(output.glob("sub-*/*/eeg/*microcircuit_params.json")):
        about = json.loads(path.read_text())
        evidence = stacked(path.parent, "*microcircuit_evidence.tsv")
        person, session, *_ = path.relative_to(output).parts
        rows[person, session.removeprefix("ses-")] = {
            "converged": about["Converged"],
            "explained": about["ExplainedVariance"],
            "sound": not doubt_in_sidecar(MICROCIRCUIT, about),
            "evidence": evidence.query("order > 0")["log_bayes_factor"].max(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["participant_id", "session"])


def _quality(fits: pd.DataFrame) -> dict[str, str]:
    explained = fits["explained"]
    spread = f" ({explained.min():.0%} to {explained.max():.0%})" if len(fits) > 1 else ""
    evidence = fits["evidence"].dropna()
    return {
        "converged": f"{fits['converged'].sum()} of {len(fits)}",
        "explained, median": f"{explained.median():.0%}{spread}",
        "poor or unconverged": str((~fits["sound"]).sum()),
        "log Bayes factor for change, median": f"{evidence.median():+.0f}" if len(evidence) else "",
    }


def _perturbed(study: Path, session: str) -> dict[str, str]:
    """Fit a grand mean again and again, with its values moved as rounding moves them."""
    model = tomllib.loads((study / "five_sources.toml").read_text())
    (path,) = study.glob(f"grand_mean/*/ses-{session}/eeg/*_ave.fif")
    rows = []
    for seed in range(_PERTURBATIONS):
        averages = mne.read_evokeds(path, verbose=False)
        rng = np.random.default_rng(seed)
        for average in averages:
            average.data *= 1 + 1e-12 * rng.normal(size=average.data.shape)
        fit = fit_microcircuit(averages, model)
        evidence = fit.connections.evidence.set_index("order")["log_bayes_factor"]
        rows.append((fit.converged, fit.explained_variance, evidence.idxmax(), evidence.max()))
    fits = pd.DataFrame(rows, columns=["converged", "explained", "order", "evidence"])
    return {
        "converged": f"{fits['converged'].sum()} of {len(fits)}",
        "explained": f"{fits['explained'].min():.0%} to {fits['explained'].max():.0%}",
        "best order": listing(sorted(set(fits["order"]))),
        "its log Bayes factor": f"{fits['evidence'].min():+.0f} to {fits['evidence'].max():+.0f}",
    }


def _drug_effects(values: pd.DataFrame) -> pd.DataFrame:
    """Return each person's ketamine less placebo, for the two tests that were stated beforehand."""
    gains = values[values["quantity"] == _SYNAPSE]
    by_session = gains.pivot(index=["participant_id", "place"], columns="session", values="mean")
    change = (by_session["ketamine"] - by_session["placebo"]).unstack().dropna()
    frontal = change[_FRONTAL]
    return pd.DataFrame(
        {
            _FRONTAL: frontal,
            "right IFG less the STGs' mean": frontal - change[_TEMPORAL].mean(axis=1),
        }
    )


def _paired_test(changes: pd.Series) -> dict[str, object]:
    test = stats.ttest_1samp(changes, 0)
    low, high = test.confidence_interval()
    return {
        "people": len(changes),
        "lower in": int((changes < 0).sum()),
        "ketamine − placebo": changes.mean(),
        "95% interval": f"{low:+.3f} to {high:+.3f}",
        "p": test.pvalue,
    }


def _verdict(test: pd.Series) -> str:
    if pd.isna(test["p"]):
        return "Frontal inhibition could not be tested."
    if test["p"] >= ALPHA:
        return "The published fall in frontal inhibition is not reproduced, nor ruled out."
    if test["ketamine − placebo"] < 0:
        return "Ketamine lowers frontal inhibition, as published."
    return "Ketamine raises frontal inhibition here, against the published result."


def _clearest(tests: pd.DataFrame, names: pd.Series, family: str) -> str:
    best = tests.sort_values(["p_fwe", "p"]).index[0]
    return (
        f"Of {len(tests)} {family}, {(tests['p_fwe'] < ALPHA).sum()} change after correction; the "
        f"clearest is {names[best]} (t = {tests['t'][best]:+.2f}, corrected p = "
        f"{tests['p_fwe'][best]:.2g})."
    )


def _whole_families(group: Path) -> str:
    """Say what the group level finds when it is told of no hypothesis."""
    gains = stacked(group, "*microcircuitShared_stats.tsv")
    connections = stacked(group, "*microcircuit_stats.tsv")
    gain_names = gains["quantity"] + ", " + gains["place"]
    connection_names = connections.apply("{0.source} to {0.target}, term {0.term}".format, axis=1)
    stated = gains[(gains["quantity"] == _SYNAPSE) & (gains["place"] == _FRONTAL)].iloc[0]
    return (
        f"PEB puts the frontal effect at {stated['estimate_full']:+.3f} (SD "
        f"{stated['sd_full']:.3f}), with probability {stated['probability']:.2f}. "
        f"{_clearest(gains, gain_names, 'intrinsic gains')} "
        f"{_clearest(connections, connection_names, 'coefficients of connections')}"
    )


def section(data: Path) -> str:
    """Fit the grand means and the people, and test ketamine against placebo."""
    study = data / "data/ketamine_eeg"
    with tempfile.TemporaryDirectory() as scratch:
        means = _fits(_fitted(study, "grand_mean", Path(scratch)))
        output = _fitted(study, "people", Path(scratch))
        contrast = ["--contrast", "session", "ketamine", "placebo"]
        people = _fits(output)
        copies = _copies(study / "people")
        distinct = people.index.unique("participant_id").difference(copies)
        chosen = ["--participant-label", *distinct]
        run_app(study / "people", output, "group", "--name", _QUESTION, *contrast, *chosen)
        group = output / "group" / _QUESTION
        changes = _drug_effects(stacked(group, "*microcircuitShared_coefficients.tsv"))
        families = _whole_families(group)

    quality = {f"grand mean, {drug}": _quality(own) for drug, own in means.groupby("session")}
    quality["people"] = _quality(people)
    both_sound = people["sound"].groupby("participant_id").all()[changes.index]
    rows = {name: _paired_test(own) for name, own in changes.items()}
    if 2 <= both_sound.sum() < len(both_sound):
        rows[f"{_FRONTAL}, sound fits only"] = _paired_test(changes.loc[both_sound, _FRONTAL])
    tests = pd.DataFrame.from_dict(rows, orient="index")
    return paragraphs(
        "Rosch et al. (2019) recorded a roving oddball by EEG under ketamine and placebo, and "
        "found less inhibition by interneurons in frontal than in temporal sources. We fit five "
        "sources to the deviant and three standards, with three cosines over those bins: for the "
        f"grand mean of their 18 people, and for {len(distinct) + len(copies)} of them. The tests "
        f"leave out those whose files are copies of another person's: {listing(copies) or 'none'}.",
        markdown(pd.DataFrame.from_dict(quality, orient="index")),
        f"Each grand mean, with its values changed by one part in 10¹² in {_PERTURBATIONS} ways:",
        markdown(
            pd.DataFrame({drug: _perturbed(study, drug) for drug in ("ketamine", "placebo")}).T
        ),
        f"The test was fixed before the fits were seen: the log gain of the {_SYNAPSE} in the "
        f"right IFG is lower under ketamine, by a two-sided paired t test at {ALPHA} on everyone's "
        "posterior means. Second comes the same change less that in the STGs.",
        markdown(tests, digits=3),
        f"**{_verdict(tests.loc[_FRONTAL])}** {families}",
        "This is not their analysis. They had 18 people, a left IFG too, two regressors for "
        "repetition, a Hann window and drift terms, and gave each person the grand mean's "
        "posterior as a prior. Posterior means are shrunk towards 0, so the intervals understate "
        "how large a true effect could be.",
    )
