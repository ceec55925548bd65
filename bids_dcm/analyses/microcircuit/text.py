"""The microcircuit in words: the summary, the findings, the cautions and the methods."""

from collections.abc import Iterator

from bids_dcm.analyses.connections import text as shared
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.prose import counted


def run_summary(done: dict[str, Done]) -> Iterator[str]:
    """Say how the fits went."""
    return shared.fits_in_words(MICROCIRCUIT, done)


def findings(study: Results, effect: str) -> Iterator[str]:
    """Give a sentence on one effect."""
    return shared.effect_in_words(MICROCIRCUIT, study, effect)


def cautions(study: Results) -> Iterator[str]:
    """Say how far the bands can be believed."""
    if MICROCIRCUIT.label in study.steps:
        yield (
            "In simulations the microcircuit finds changes in self-inhibition about a third too "
            "small. Trust the shape of a trajectory more than its size."
        )
    yield from shared.peb_cautions([MICROCIRCUIT], study)


def run_methods(done: dict[str, Done]) -> Iterator[str]:
    """Say what was fitted."""
    if MICROCIRCUIT.label not in done:
        return
    fitted = done[MICROCIRCUIT.label]
    model = fitted.settings["model"]
    kind = "Cross-spectra" if model.get("response") == "spectral" else "Evoked responses"
    circuits = counted(len(model["sources"]), "canonical microcircuit")
    yield f"{kind} were fitted with {circuits} by variational Laplace [@medrano2024]."
    if model.get("varying"):
        yield shared.basis_methods(MICROCIRCUIT, fitted)


def group_methods(study: Results) -> Iterator[str]:
    """Say how the connections were tested."""
    return shared.peb_methods([MICROCIRCUIT], study)
