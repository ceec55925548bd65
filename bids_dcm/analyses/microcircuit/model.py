"""The microcircuit as the tables and reports name it."""

from dataclasses import replace

from bids_dcm.analyses.connections.model import ConnectionModel

MICROCIRCUIT: ConnectionModel = ConnectionModel(
    label="microcircuit",
    title="Microcircuit",
    scale="log scaling; a source onto itself is its self-inhibition",
    unit="Log scaling",
    link_unit="log scale",
    poor_fit=0.5,
    data="variance",
    advice=(
        "Compare the observed and fitted responses in the report. Check the model's onset, window "
        "and sources against them; for noisy data try fewer modes, fewer bins with more trials "
        "each, or fewer varying connections."
    ),
    widens_bands=True,
    common_keys=("Bins",),
    on_time=" The bins come in order, and last 1 s each unless the model file gives their times.",
)
SHARED = replace(
    MICROCIRCUIT,
    label="microcircuitShared",
    title="Microcircuit: shared parameters",
    scale=(
        "deviation from the prior mean: a log scaling, but linear for lateral control, input "
        "onset (in units of 128 ms) and shares in the signal"
    ),
    unit="Deviation from the prior",
)
SHARED_KEYS = ["quantity", "place"]
"""The columns that name one shared parameter."""
