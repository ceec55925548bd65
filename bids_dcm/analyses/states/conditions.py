"""States that were found on whole runs, counted and tested by condition."""

import numpy as np

from bids_dcm.analyses.states.effects import state_effects
from bids_dcm.analyses.states.tables import BY_CONDITION, Labels, describe_sequences
from bids_dcm.derivatives.store import Result
from bids_dcm.states.sequences import CENSORED
from bids_dcm.study.conditions import WHOLE_RUN
from bids_dcm.study.study import Study


def condition_effects(study: Study, labels: Labels) -> Result:
    """Test every effect on the segments, and write their long tables.

    To a segment the rest of its run is censored, so the edge of a block acts as a gap does.
    """
    segments = study.by_condition()
    if not segments.members:
        return Result({})
    places = study.runs.index.get_indexer(segments.runs[WHOLE_RUN])
    cuts = list(zip(places, segments.volumes, strict=True))
    own_labels = {
        k: [np.where(volumes, sequences[place], CENSORED) for place, volumes in cuts]
        for k, sequences in labels.items()
    }
    tests = state_effects(segments, own_labels, shares=None)
    unknown_shares = np.full(len(cuts), np.nan)
    described = describe_sequences(segments, own_labels, unknown_shares, desc=BY_CONDITION)
    return Result(tests.tables | described.tables, tests.warnings)
