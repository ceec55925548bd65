"""What each parameter that the bins share is, in words."""

import numpy as np
import pandas as pd

from bids_dcm.dcm.microcircuit.circuit import Circuit

_POPULATIONS = ("stellate cells", "superficial pyramids", "interneurons", "deep pyramids")
_SYNAPSES = (
    "self-inhibition of superficial pyramids",
    "inhibition of stellate cells by superficial pyramids",
    "inhibition of stellate cells by interneurons",
    "self-inhibition of interneurons",
)
_PATHWAYS = (
    "forward connection to stellate cells",
    "forward connection to deep pyramids",
    "backward connection to superficial pyramids",
    "backward connection to interneurons",
)
_FAMILIES = {
    "G": "gains",
    "A": "extrinsic",
    "M": "extrinsic",
    "T": "timing",
    "D": "timing",
    "S": "firing",
    "C": "input",
    "R": "input",
    "a": "input",
    "d": "input",
    "J": "observation",
    "common": "observation",
    "c": "observation",
    "f": "observation",
    "L": "lead field",
}


def shared_parameters(circuit: Circuit) -> pd.DataFrame:
    """Return each free parameter's ``family``, ``quantity``, ``place`` and ``prior_sd``.

    The index is the ``parameter`` of a fit's table, such as ``G_4_2``.
    """
    sources = list(circuit.sources)
    rows = {}
    for letter, prior in circuit.priors().items():
        for index in np.argwhere(prior.variance > 0).tolist():
            label = "_".join([letter, *map(str, index)])
            quantity, place = _in_words(letter, index, sources)
            rows[label] = {
                "family": _FAMILIES[letter],
                "quantity": quantity,
                "place": place,
                "prior_sd": prior.variance[tuple(index)] ** 0.5,
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


def _in_words(letter: str, index: list[int], sources: list[str]) -> tuple[str, str]:
    """Return what a parameter is, and where: in a source, between two, or in all."""
    match letter, index:
        case "G", [source, synapse]:
            return _SYNAPSES[synapse], sources[source]
        case "A", [pathway, target, source]:
            return _PATHWAYS[pathway], f"{sources[source]} to {sources[target]}"
        case "M", [target, source]:
            return "lateral control", f"{sources[source]} to {sources[target]}"
        case "D", [target, source] if target == source:
            return "delay between populations", sources[source]
        case "D", [target, source]:
            return "conduction delay", f"{sources[source]} to {sources[target]}"
        case "C", [source, _]:
            return "input weight", sources[source]
        case "a", [feature, source]:
            return f"{('amplitude', 'exponent')[feature]} of fluctuations", sources[source]
        case "d", [cosine, source]:
            return f"cosine {cosine + 1} of the fluctuations' spectrum", sources[source]
        case "L", [source, *axis]:
            quantity = f"dipole moment along {'xyz'[axis[0]]}" if axis else "channel gain"
            return quantity, sources[source]
    return _common_quantity(letter, index), "all sources"


def _common_quantity(letter: str, index: list[int]) -> str:
    """Name a parameter that all sources share."""
    match letter, index:
        case "T", [population]:
            return f"time constant of {_POPULATIONS[population]}"
        case "J", [population]:
            return f"share of {_POPULATIONS[population]} in the signal"
        case "S", []:
            return "slope of the firing curve"
        case "R", [_, feature]:
            return f"input {('onset', 'width')[feature]}"
        case "common", [feature]:
            return f"{('amplitude', 'exponent')[feature]} of the noise that channels share"
        case "c", [feature, _]:
            return f"{('amplitude', 'exponent')[feature]} of each channel's noise"
        case "f", [feature]:
            return f"filter {('gain', 'tilt')[feature]}"
    raise ValueError(f"The parameter {letter} {index} has no name.")
