"""The microcircuit in words: the summary, the findings, the cautions and the methods."""

from collections.abc import Iterator

import pandas as pd

from bids_dcm.analyses.connections import text as shared
from bids_dcm.analyses.connections.headlines import connection_headlines, tested_size
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT, SHARED
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.prose import counted, listing
from bids_dcm.report.headlines import Change, Headline


def run_summary(done: dict[str, Done]) -> Iterator[str]:
    """Say how the fits went."""
    return shared.fits_in_words(MICROCIRCUIT, done)


def headlines(study: Results, effect: str) -> Iterator[Headline]:
    """Give the rows on one effect, for the connections and for the shared parameters."""
    yield from connection_headlines(MICROCIRCUIT, study, effect)
    yield from connection_headlines(SHARED, study, effect, describe=_sized, fitted_as=MICROCIRCUIT)


def _sized(test: pd.Series) -> Change:
    return Change(f"{parameter_name(test)} (deviation from the prior)", tested_size(test))


def findings(study: Results, effect: str) -> Iterator[str]:
    """Give a sentence on one effect for the connections, and one for the shared parameters."""
    yield from shared.effect_in_words(MICROCIRCUIT, study, effect)
    if SHARED.label in study.steps:
        tests = study.of_effect(SHARED.table("stats"), effect)
        words = shared.tests_in_words(tests, "parameter", _change)
        doubt = shared.doubt_in_words(MICROCIRCUIT, study)
        yield f"{SHARED.subject} ({_families(study)}): {words}{doubt}"


def parameter_name(row: pd.Series) -> str:
    """Return, for instance, "self-inhibition of interneurons, left A1"."""
    return f"{row['quantity']}, {row['place']}"


def _change(test: pd.Series) -> str:
    return shared.change_in(parameter_name(test), test)


def _families(study: Results) -> str:
    return listing(study[SHARED.table("average")]["family"].unique())


def cautions(study: Results) -> Iterator[str]:
    """Say how far the bands can be believed."""
    if MICROCIRCUIT.label in study.steps:
        yield (
            "In simulations the microcircuit finds changes in self-inhibition 30 to 50% too "
            "small. Trust the shape of a trajectory more than its size."
        )
    yield from shared.peb_cautions([MICROCIRCUIT, SHARED], study)


def run_methods(done: dict[str, Done]) -> Iterator[str]:
    """Say what was fitted."""
    if MICROCIRCUIT.label not in done:
        return
    fitted = done[MICROCIRCUIT.label]
    model = fitted.settings["model"]
    kind = "Cross-spectra" if model.get("response") == "spectral" else "Evoked responses"
    circuits = counted(len(model["sources"]), "canonical microcircuit")
    yield f"{kind} were fitted with {circuits} by variational Laplace [@medrano2024]."
    places = [
        f"{name} at {place} mm" if isinstance(place, list) else name
        for name, place in model["sources"].items()
    ]
    yield f"The sources were {'; '.join(places)}."
    if window := model.get("window"):
        yield f"The window was {window[0]:g} to {window[1]:g} s."
    if model.get("varying"):
        yield shared.basis_methods(MICROCIRCUIT, fitted)


def group_methods(study: Results) -> Iterator[str]:
    """Say how the connections and the shared parameters were tested."""
    yield from shared.peb_methods([MICROCIRCUIT], study)
    if SHARED.table("stats") in study:
        count = len(study[SHARED.table("average")])
        yield (
            f"The parameters that all bins share ({_families(study)}) were tested in the same way "
            f"on their marginal posterior, with a separate correction over those {count}."
        )
