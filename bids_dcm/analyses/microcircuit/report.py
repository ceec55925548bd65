"""The microcircuit in words: the summary, the families of tests, the caveats and the methods."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from bids_dcm.analyses import connections
from bids_dcm.analyses.connections import report as shared
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT, SHARED
from bids_dcm.derivatives.glossary import Glossary, read_glossary
from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import counted, listing
from bids_dcm.report.families import Description, Family


def run_summary(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how the fits went."""
    return shared.fits_in_words(MICROCIRCUIT, done)


def families(name: str, results: StoredResults, effect: str) -> Iterator[Family]:
    """List the connections, and the parameters that all bins share."""
    yield shared.connection_family(MICROCIRCUIT, results, effect)
    if SHARED.label in results.steps:
        yield shared_family(results, effect)


def shared_family(results: StoredResults, effect: str) -> Family:
    """Return the tests of one effect on the shared parameters."""
    return replace(
        shared.connection_family(SHARED, results, effect),
        describe=lambda test: Description(f"{parameter_name(test)} (deviation from the prior)"),
        notes=shared.doubtful_fits(MICROCIRCUIT, results),
    )


def parameter_name(row: pd.Series) -> str:
    """Return, for instance, "self-inhibition of interneurons, left A1"."""
    return f"{row['quantity']}, {row['place']}"


def _families(results: StoredResults) -> str:
    return listing(results[SHARED.table("average")]["family"].unique())


def caveats(results: StoredResults) -> Iterator[str]:
    """Say how far the bands can be believed."""
    if MICROCIRCUIT.label in results.steps:
        yield (
            "In simulations the microcircuit finds changes in self-inhibition 30 to 50% too "
            "small. Trust the shape of a trajectory more than its size."
        )
        for effect in results.effects:
            yield from shared.peb_caveats(families(MICROCIRCUIT.label, results, effect))


def run_methods(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say what was fitted."""
    if MICROCIRCUIT.label not in done:
        return
    fitted = done[MICROCIRCUIT.label]
    model = fitted.settings["model"]
    kind = "Cross-spectra" if model.get("response") == "spectral" else "Evoked responses"
    circuits = counted(len(model["sources"]), "canonical microcircuit")
    yield f"{kind} were fitted with a DCM of {circuits}, by variational Laplace [@medrano2024]."
    places = [
        f"{name} at {place} mm" if isinstance(place, list) else name
        for name, place in model["sources"].items()
    ]
    yield f"The sources were {'; '.join(places)}."
    if window := model.get("window"):
        yield f"The window was {window[0]:g} to {window[1]:g} s."
    if model.get("varying"):
        yield shared.basis_methods(MICROCIRCUIT, fitted)


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how the connections and the shared parameters were tested."""
    yield from shared.peb_methods([MICROCIRCUIT], results)
    if SHARED.table("stats") in results:
        count = len(results[SHARED.table("average")])
        yield (
            f"The parameters that all bins share ({_families(results)}) were tested in the same "
            f"way on their marginal posterior, with a separate correction over those {count}."
        )


def glossary() -> Glossary:
    """Describe the columns: those of any model of connections, and those of the responses."""
    return read_glossary(connections.__name__, __package__)
