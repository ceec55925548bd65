"""The options of task DCM."""

from dataclasses import dataclass

from bids_dcm.dcm.task.names import DEFAULT_MODEL, MODELS
from bids_dcm.options import Options, option


@dataclass(frozen=True, kw_only=True)
class TaskOptions(Options):
    """Inputs and connections are in the file of ``--nodes``."""

    heading = "Task DCM"

    task_model: str = option(
        DEFAULT_MODEL,
        "onestate is the classical model, integrated exactly; pdcm has inhibitory states; spm "
        "follows SPM's approximation and noise prior, to reproduce papers",
        level="participant",
        choices=MODELS,
    )
