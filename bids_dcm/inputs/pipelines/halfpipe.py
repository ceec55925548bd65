"""HALFpipe: series without a header in ``func/task-*``, once for each way of denoising."""

from dataclasses import replace
from pathlib import Path

from bids_dcm.errors import InputError
from bids_dcm.inputs.sources import Source
from bids_dcm.prose import listing

_SERIES = "func/task-*/sub-*_feature-*_timeseries.tsv"


def has_series(root: Path) -> bool:
    """Whether a folder is HALFpipe's, and holds parcel series."""
    return any(any(root.glob(f"{folder}/{_SERIES}")) for folder in ("sub-*", "sub-*/ses-*"))


def of_one_feature(sources: list[Source]) -> list[Source]:
    """Put HALFpipe's series in our terms, and refuse a mixture of features. Others pass."""
    features = sorted({source.name.entities["feature"] for source in filter(_is_its, sources)})
    if len(features) > 1:
        raise InputError(
            f"{sources[0].root} has HALFpipe's features {listing(features, 20)}. Choose one, as "
            f"with --series-pattern '**/*_feature-{features[0]}_*_timeseries.tsv'."
        )
    return [_translated(source) if _is_its(source) else source for source in sources]


def _is_its(source: Source) -> bool:
    return "feature" in source.name.entities and source.path.name.endswith("_timeseries.tsv")


def _translated(source: Source) -> Source:
    """A feature is a way of denoising, and ``SamplingFrequency`` holds seconds, not hertz."""
    entities = dict(source.name.entities)
    entities["desc"] = f"denoised{entities.pop('feature')}"
    stated = dict(source.metadata)
    if "SamplingFrequency" in stated:
        stated.setdefault("RepetitionTime", stated.pop("SamplingFrequency"))
    return replace(
        source,
        name=replace(source.name, entities=entities),
        layout=replace(source.layout, regions_in="columns"),
        stated=stated,
    )


def scrubs(source: Source) -> bool:
    """Whether volumes with much motion were regressed out, which leaves them at the mean."""
    setting = source.metadata.get("Setting")
    return isinstance(setting, dict) and "motion_outlier" in str(setting.get("ConfoundsRemoval"))
