"""Task DCM as the tables and reports name it."""

from bids_dcm.analyses.connections.model import ConnectionModel

TASK: ConnectionModel = ConnectionModel(
    label="taskdcm",
    title="Task DCM",
    scale=(
        "A and B are in Hz between nodes; on a self-connection they scale it, and positive is more "
        "inhibition. An input of 1 drives a node by C / 16 Hz"
    ),
    unit="Fitted scale",
    poor_fit=0.05,  # fits to 200 volumes of pure noise reach 0.04
    data="variance",
    advice=(
        "Compare the inputs with the series in the report. Check that the events are this run's "
        "and count from its first volume, and that the driven nodes respond to the task."
    ),
    tests_mean=True,
    common_keys=("Model", "Nodes", "CentredInputs"),
)
PARAMETER_KEYS = ["matrix", "input", "source", "target"]
"""The columns that name one entry of A, B or C."""
