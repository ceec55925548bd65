"""The two models as the tables and reports name them."""

from dataclasses import replace
from typing import Any

from bids_dcm.analyses import connections
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.derivatives.glossary import Glossary, read_glossary

STATIC = ConnectionModel(
    label="network",
    title="Directed connectivity",
    subject="Connectivity",
    scale=(
        "Hz between nodes; for a self-connection, the log of A / -0.5 Hz, so positive is more "
        "inhibition"
    ),
    unit="Hz (log for self)",
    poor_fit=0.2,
    data="cross-spectra",
    advice="Check the denoising, and try fewer nodes or a --fit-band within the pass band.",
    pairs_up=True,
)
VARYING = replace(
    STATIC,
    label="tvdcm",
    title="Time-varying connectivity",
    subject="Time-varying connectivity",
    advice="Check that --analyses network fits, then try fewer --windows or a lower --basis-order.",
)
MODELS = {model.label: model for model in (STATIC, VARYING)}


def fitted_model(about: dict[str, Any]) -> str:
    """Return the --network-model that a sidecar records. The first release had only one."""
    return about.get("Model", "plain")


def glossary() -> Glossary:
    """Describe the columns, which are those of any model of connections."""
    return read_glossary(connections.__name__)
