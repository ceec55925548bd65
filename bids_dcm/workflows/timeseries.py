"""The first step for every run: read it, censor it, regress its confounds, and write the series."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, kept_volumes, usable_regions
from bids_dcm.derivatives.currency import Origins
from bids_dcm.derivatives.store import SERIES, SERIES_STEP, Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError, RunExcludedError
from bids_dcm.files.disk import digest, file_digest
from bids_dcm.inputs import acquisition
from bids_dcm.inputs.atlases import Atlas, space_warning
from bids_dcm.inputs.cifti import extract_surface
from bids_dcm.inputs.clock import TIMING_KEYS, Clock, quality_table
from bids_dcm.inputs.confounds import Confounds, find_confounds
from bids_dcm.inputs.images import LabelImage, Parcellated, extract_volumes, files_of
from bids_dcm.inputs.pipelines import xcpd
from bids_dcm.inputs.pipelines.fmriprep import DISPLACEMENT
from bids_dcm.inputs.runs import Run
from bids_dcm.inputs.series import read_series
from bids_dcm.inputs.shapes import Shape
from bids_dcm.inputs.sources import Cell, Part
from bids_dcm.inputs.strategies import DEFAULT_STRATEGY, Strategy, load_strategy
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.signal.cleaning import MIN_DEGREES_OF_FREEDOM, regress_confounds, without_columns
from bids_dcm.signal.passband import PassBand, detect_passband, mean_spectrum

_VERSION_FOR_IMAGES = 1
_VERSION_FOR_SERIES = 2
_SETTINGS = ("min_coverage", "fd_thresh", "dummy_scans", "max_censored", "input_passband")


def choose_strategy(runs: list[Run], settings: Settings, notes: list[str]) -> Strategy | None:
    """Return the denoising strategy, if any. By default only images are denoised."""
    sources = [run.source for run in runs]
    cleaned = all(source.is_denoised for source in sources)
    default = DEFAULT_STRATEGY if sources[0].is_image and not cleaned else "none"
    strategy = load_strategy(settings.denoise_strategy or default)
    if strategy is not None and cleaned:
        notes.append(
            f"The input is denoised already, so --denoise-strategy {strategy.name} is not applied."
        )
        return None
    plain = all("desc" not in source.name.entities for source in sources)
    if strategy is not None and plain and not any(find_confounds(s, None) for s in sources):
        find_confounds(sources[0], strategy)  # raises once, where every run would fail alike
    return strategy


def input_notes(runs: list[Run], settings: Settings) -> list[str]:
    """Warn of options that this input gives nothing to act on, and of a scanner that is assumed."""
    sources = [run.source for run in runs]
    notes = acquisition.raw_data_notes(sources[0], settings)
    if settings.asks_for("min_coverage") and not sources[0].is_image:
        notes.append("Not used: --min-coverage (for images only).")
    if settings.fd_thresh and settings.asks_for("fd_thresh"):
        lacking = [source.path.name for source in sources if not find_confounds(source, None)]
        if lacking:
            notes.append(f"Not used: --fd-thresh (no table of motion for {listing(lacking, 2)}).")
    return notes


@dataclass(frozen=True)
class Extraction:
    """One file on its way to cleaned series. It is read once, for all atlases and shapes."""

    run: Run
    strategy: Strategy | None
    settings: Settings
    shapes: dict[str, Shape] = field(default_factory=dict)

    def recipe(self, atlas: Atlas) -> Recipe:
        """Return everything that the series depend on."""
        source = self.run.source
        image = self._atlas_image(atlas)
        outliers = source.companion(["outliers"], [".tsv"])
        paths = [source.path, self.mask, self._confounds, outliers, *files_of(image)]
        paths += [*source.layout.files, quality_table(source)]
        if self._confounds is not None:
            sidecar = self._confounds.with_suffix(".json")
            if sidecar.exists():
                paths.append(sidecar)
        regions = None if atlas.table is None else atlas.table.to_csv()
        if image and not atlas.published:
            atlas_identity = digest([*map(file_digest, files_of(image)), regions])
        else:
            atlas_identity = atlas.label
        settings = self.settings.pick(*_SETTINGS) | {
            "denoise_strategy": asdict(self.strategy) if self.strategy else "none",
            "atlases": atlas_identity,
        }
        inputs = [source.uri(source.path), [file_digest(path) for path in paths if path], regions]
        stated = self.settings.pick("repetition_time", "space")
        scanner = self.settings.pick("echo_time", "field_strength")
        stated |= {name: value for name, value in scanner.items() if value is not None}
        if outliers:
            stated["xcpd_reader"] = xcpd.READER_VERSION
        stated |= source.layout.choices
        if timing := source.metadata.keys() & TIMING_KEYS:
            stated["clock"] = sorted(timing)
        published = files_of(image) if atlas.published else []
        data = [path for path in (*paths, *source.sidecars) if path and path not in published]
        return Recipe(
            step=SERIES_STEP,
            version=_VERSION_FOR_IMAGES if source.is_image else _VERSION_FOR_SERIES,
            settings=settings,
            inputs=[inputs, source.metadata, stated],
            origins=Origins(data).record(self.settings.bids_dir),
        )

    def compute(self, atlas: Atlas) -> StepOutput:
        """Make the cleaned series, with the record of what was done to them."""
        source = self.run.source
        notes: list[str] = []
        found = self._parcellated(atlas, notes)
        tr = acquisition.repetition_time(
            source, found.header_tr, self.settings.repetition_time, notes
        )
        clock = Clock.of_source(source, tr)
        if clock.cut:
            notes.append(
                f"{counted(clock.cut, 'volume')} had been cut from the start. Onsets follow."
            )
        volumes, regressors = self._volumes(len(found.series), notes)
        raw = self._usable(found, volumes["volume"].to_numpy(), notes)
        passband, origin = self._passband(raw, tr)
        volumes["censored"] = ~kept_volumes(raw) | self._moved(volumes)
        censored = np.where(volumes[["censored"]], np.nan, raw)
        if found.confounds is None:
            series = self._cleaned(censored, regressors, passband, tr)
        else:
            own = pd.DataFrame(found.confounds[volumes["volume"]]).add_prefix("X0_")
            regressors = regressors.join(own)
            series = without_columns(
                self._cleaned(censored, regressors, passband, tr), own.to_numpy()
            )
        metadata = {
            "Sources": [source.uri(p) for p in (source.path, self.mask, self._confounds) if p],
            "RepetitionTime": tr,
            **acquisition.scanner(source, self.settings, notes),
            "Space": self.space,
            "DummyScans": len(found.series) - len(series),
            "CensoredShare": volumes["censored"].mean(),
            "MeanFramewiseDisplacement": volumes[DISPLACEMENT][volumes["volume"] > 0].mean(),
            "Regressors": list(regressors.columns),
            "PassBand": _described(passband),
            "PassBandOrigin": origin,
            **clock.record,
            **_place_in_file(source.layout.part),
        }
        names = found.series.columns
        regions = {"region": names, "coverage": found.coverage, "usable": usable_regions(series)}
        units = "A region's mean, in the units of the input."
        tables = {
            SERIES: Table(
                pd.DataFrame(series, columns=names),
                "Cleaned series, a row for each volume; n/a where censored or unusable.",
                metadata=metadata,
                wide=units,
            ),
            "desc-cleaning_volumes": Table(
                volumes.join(regressors.add_prefix("regressor_")),
                "Motion, censoring and regressors, by volume.",
                wide="A regressor, in the units of the confounds table.",
            ),
            "desc-coverage_regions": Table(
                pd.DataFrame(regions).astype({"coverage": float}),
                "Which regions could be used.",
                metadata=atlas.grouping,
            ),
        }
        if not np.array_equal(raw, series, equal_nan=True):
            tables["desc-raw_series"] = Table(
                pd.DataFrame(raw, columns=names), "The series before cleaning.", wide=units
            )
        spectrum = mean_spectrum(raw, tr)
        if spectrum is not None:
            frequencies, power = spectrum
            frame = pd.DataFrame({"frequency": frequencies, "observed": power})
            tables["desc-input_spectra"] = Table(
                frame, "The mean spectrum of the z-scored regions (1/Hz), as read."
            )
        return StepOutput(tables, notes)

    @property
    def shape_means(self) -> Parcellated:
        """The series of the spheres and masks, as read."""
        return self._with_time_axis(self._extracted[-1], notes=[])

    @property
    def space(self) -> str | None:
        """The space of the image, by its name or by ``--space``."""
        return self.run.source.name.entities.get("space", self.settings.space)

    def _atlas_image(self, atlas: Atlas) -> LabelImage | None:
        """Return the atlas's image for this run's space; None if the run is parcel series."""
        if not self.run.source.is_image:
            return None
        image, _ = atlas.image_for(self.space)
        return image

    @cached_property
    def mask(self) -> Path | None:
        """The brain mask on the run's grid, if it is a volume and has one."""
        source = self.run.source
        if source.kind != "volume":
            return None
        grid = {key: source.name.entities.get(key) for key in ("space", "cohort", "res")}
        return source.companion(["mask"], [".nii.gz", ".nii"], desc="brain", **grid)

    @cached_property
    def _confounds(self) -> Path | None:
        return find_confounds(self.run.source, self.strategy)

    @cached_property
    def _extracted(self) -> list[Parcellated]:
        """The image's means for each atlas, and then for any shapes, from one reading."""
        source = self.run.source
        pairs = []
        for atlas in self.run.atlases:
            image, _ = atlas.image_for(self.space)
            pairs.append((image, atlas.table))
        if source.kind == "surface":
            return extract_surface(source.path, [(files_of(own)[0], table) for own, table in pairs])
        return extract_volumes(source.path, self.mask, pairs, self.shapes)

    def _parcellated(self, atlas: Atlas, notes: list[str]) -> Parcellated:
        """Return the series of the atlas's regions, from a table or from the image."""
        if not self.run.source.is_image:
            return read_series(self.run.source, atlas, notes)
        notes += space_warning(atlas, self.space)
        if self.run.source.kind == "volume" and self.mask is None:
            notes.append("There is no brain mask, so every voxel that varies counts as covered.")
        labels = [own.label for own in self.run.atlases]
        return self._with_time_axis(self._extracted[labels.index(atlas.label)], notes)

    def _with_time_axis(self, found: Parcellated, notes: list[str]) -> Parcellated:
        return replace(found, series=xcpd.with_time_axis(found.series, self.run.source, notes))

    def _volumes(self, count: int, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the number and motion of each volume after the dummy scans, and the regressors."""
        volumes = pd.DataFrame({"volume": range(count), DISPLACEMENT: np.nan})
        regressors = pd.DataFrame(index=range(count))
        dummies = self.settings.dummy_scans
        if self._confounds is not None:
            table = Confounds(self._confounds, count)
            notes += table.notes
            volumes[DISPLACEMENT] = self._displacement(table, notes)
            if self.strategy:
                regressors = table.regressors(self.strategy, notes)
            if dummies == "auto":
                dummies = table.non_steady()
        first = dummies if isinstance(dummies, int) else 0
        if count - first < MIN_DEGREES_OF_FREEDOM:
            raise InputError(
                f"{self.run.source.path} is too short: {counted(count, 'volume')}, less {first} "
                "dummy scans. Check the file, and --dummy-scans."
            )
        return volumes[first:].reset_index(drop=True), regressors[first:].reset_index(drop=True)

    def _displacement(self, table: Confounds, notes: list[str]) -> Floats | float:
        """Return each volume's displacement, or NaN if it is unknown and was not asked for."""
        displacement = table.displacement(notes)
        if displacement is not None:
            return displacement
        lack = f"no column {DISPLACEMENT!r} and no motion parameters"
        if self.settings.fd_thresh and self.settings.asks_for("fd_thresh"):
            raise InputError(
                f"{table.path} has {lack}. To go on without censoring, leave out --fd-thresh."
            )
        if self.settings.fd_thresh:
            notes.append(f"The confounds have {lack}, so no volume is censored for motion.")
        return np.nan

    def _usable(self, found: Parcellated, volumes: np.ndarray, notes: list[str]) -> Floats:
        """Return the series, with NaN for each region that is uncovered, constant or broken."""
        values = found.series.to_numpy(dtype=float)[volumes]
        names = found.series.columns
        if found.coverage is None:
            covered = np.ones(len(names), dtype=bool)
        else:
            covered = found.coverage >= self.settings.min_coverage
        values[:, ~covered] = np.nan
        # A column of zeros would keep a row of n/a from being seen as a censored volume.
        varies = np.fmax.reduce(values) > np.fmin.reduce(values)
        values[:, ~varies] = np.nan
        usable = usable_regions(values)
        if not usable.any():
            raise InputError(
                f"{self.run.source.path}: no region is usable; {(~covered).sum()} of {len(names)} "
                "lie outside the image, and the rest are constant or not finite. Check the file "
                "and its space."
            )
        reasons = {
            f"covered by under {self.settings.min_coverage:.0%}": ~covered,
            "missing, constant or not finite": covered & ~usable,
        }
        for why, lost in reasons.items():
            if lost.any():
                notes.append(f"Regions {why} are left out: {listing(names[lost], 12)}.")
        return np.where(usable, values, np.nan)

    def _passband(self, raw: Floats, tr: float) -> tuple[PassBand | None, str]:
        """Return the filter that the input has been through, and where that is known from."""
        if self.settings.input_passband is not None:
            return detect_passband(raw, tr, self.settings.input_passband), "option"
        stated = acquisition.stated_filter(self.run.source)
        if stated is None:
            return detect_passband(raw, tr), "detected"
        if stated.order:
            return stated, "sidecar"
        return detect_passband(raw, tr, stated.edges(tr)), "sidecar"

    def _moved(self, volumes: pd.DataFrame) -> pd.Series:
        """Mark the volumes that moved more than --fd-thresh; 0 marks none."""
        return volumes[DISPLACEMENT] > (self.settings.fd_thresh or np.inf)

    def _cleaned(
        self, series: Floats, regressors: pd.DataFrame, passband: PassBand | None, tr: float
    ) -> Floats:
        """Regress the confounds out, unless too little of the run is left."""
        kept = kept_volumes(series)
        path = self.run.source.path
        if (~kept).mean() > self.settings.max_censored or not kept.any():
            raise RunExcludedError(
                f"{(~kept).sum()} of {len(kept)} volumes are censored ({(~kept).mean():.0%}), and "
                f"--max-censored allows {self.settings.max_censored:.0%}."
            )
        if self.strategy is None:
            return series
        low, high = (passband or PassBand()).edges(tr)
        free = int(kept.sum() * 2 * tr * (high - low))  # degrees of freedom in the pass band
        needed = regressors.shape[1] + 2
        if free < needed + MIN_DEGREES_OF_FREEDOM:
            filtered = f", worth {free} after the filter," if free < kept.sum() - 1 else ""
            raise InputError(
                f"{path}: {kept.sum()} volumes remain{filtered} for {needed} regressors (mean and "
                f"trend included), and {MIN_DEGREES_OF_FREEDOM} more are needed. Use a "
                "--denoise-strategy with fewer."
            )
        return regress_confounds(series, regressors.to_numpy(dtype=float))


def _place_in_file(part: Part | None) -> dict[str, str]:
    """Return what the sidecar says of a run that shares its file with others."""
    if isinstance(part, Cell) and part.is_group:
        return {"Part": str(part), "Group": part.variable}
    return {"Part": str(part)} if part else {}


def _described(passband: PassBand | None) -> dict[str, float | None] | None:
    """Return a pass band as the sidecar holds it."""
    if passband is None:
        return None
    return {"Low": passband.low, "High": passband.high, "Order": passband.order}
