"""The two models as the tables and reports name them."""

from dataclasses import replace

from bids_dcm.analyses.connections.model import ConnectionModel

STATIC: ConnectionModel = ConnectionModel(
    label="network",
    title="Effective connectivity (spectral DCM)",
    scale=(
        "Hz between nodes; for a self-connection, the log of A / -0.5 Hz, so positive is more "
        "inhibition"
    ),
    unit="Hz (log for self)",
    poor_fit=0.2,
    data="cross-spectra",
    advice="Check the denoising, and try fewer nodes or a --fit-band within the pass band.",
    pairs_up=True,
    weighs_by_length=True,
)
VARYING = replace(
    STATIC,
    label="tvdcm",
    title="Time-varying effective connectivity",
    advice="Check that --analyses network fits, then try fewer --windows or a lower --basis-order.",
)
MODELS = {model.label: model for model in (STATIC, VARYING)}
