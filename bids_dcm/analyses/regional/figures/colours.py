"""The colour of each model, the same in every figure."""

from bids_dcm.dcm.regional.parameters import MODEL_TITLES
from bids_dcm.report.style import COLOURS

MODEL_COLOURS = dict(zip(MODEL_TITLES, COLOURS, strict=False))
