"""Small studies on disk, and the command line as a user meets it."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from bids_dcm.cli.main import main
from bids_dcm.demo.anatomy import Anatomy
from bids_dcm.demo.scanner import write_description, write_run

REGIONS = [
    f"{side}_{net}_{n}" for net in ("Vis", "Default") for side in ("LH", "RH") for n in (1, 2)
]
QUICK_GROUP = [
    "--k-range",
    2,
    3,
    "--replicates",
    10,
    "--maxt-permutations",
    200,
    "--cluster-permutations",
    200,
]
SERIES = "*_stat-mean_timeseries.tsv"
BOTH = ("pdcm", "leida")
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-0{n}" for n in range(1, 7)],
        "age": [20, 31, 25, 44, 38, 52],
        "sex": list("FFFMMM"),
        "site": "x",
    }
)


@dataclass
class App:
    """Runs ``bids-dcm`` in this process, and keeps what it said."""

    source: Path
    output: Path
    capsys: object
    said: str = ""

    def run(self, level, *options, status=0, reports=False):
        quiet = [] if reports else ["--no-reports"]
        ended = main([self.source, self.output, level, "--nprocs", 1, *quiet, *options])
        captured = self.capsys.readouterr()
        self.said = captured.err + captured.out
        assert ended == status, self.said
        assert "Traceback" not in self.said and "Unexpected" not in self.said, self.said
        return self.said

    def participant(self, *options, analyses=("leida",), **expected):
        return self.run(
            "participant", *(["--analyses", *analyses] if analyses else []), *options, **expected
        )

    def group(self, *options, **expected):
        return self.run("group", *QUICK_GROUP, *options, **expected)

    @property
    def words(self):
        """What the last call said, without its line breaks."""
        return " ".join(self.said.split())

    def findings(self, family=""):
        """The rows of the findings table whose family has these words."""
        rows = self.table("*desc-findings_summary.tsv")
        return rows[rows.family.str.contains(family, regex=False)]

    def files(self, pattern):
        return sorted(self.output.rglob(pattern))

    def table(self, pattern):
        (path,) = self.files(pattern)
        return pd.read_csv(path, sep="\t")

    def sidecar(self, pattern=SERIES):
        (path,) = self.files(pattern)
        return json.loads(path.with_suffix(".json").read_text())


def write(path, content):
    """Write text, a dictionary as JSON, or a data frame as TSV."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(sep="\t", index=False, na_rep="n/a")
    path.write_text(json.dumps(content) if isinstance(content, dict) else content)
    return path


def red_series(seed, volumes=120, regions=REGIONS, memory=0.6):
    noise = np.random.default_rng(seed).normal(size=(volumes, len(regions)))
    return pd.DataFrame(
        signal.lfilter([1], [1, -np.mean(memory)], noise, axis=0), columns=regions
    ).round(5)


def func(root, scan):
    folders = [part for part in scan.split("_") if part.startswith(("sub-", "ses-"))]
    return root.joinpath(*folders, "func")


def add_series(root, scan, series, atlas="atlas-Toy", sidecar=None):
    write_description(root)
    path = write(func(root, scan) / f"{scan}_{atlas}_stat-mean_timeseries.tsv", series)
    write(path.with_suffix(".json"), {"RepetitionTime": 2.0} if sidecar is None else sidecar)
    return path


def series_study(root, people=6, sessions=("a", "b"), tasks=("rest",), volumes=120):
    """The visual regions are slower in the first session."""
    for person in range(1, people + 1):
        for s, session in enumerate(sessions):
            for t, task in enumerate(tasks):
                series = red_series([person, s, t], volumes, memory=0.3)
                if not s:
                    series[REGIONS[:4]] = red_series([person, s, t], volumes, memory=0.85)[
                        REGIONS[:4]
                    ]
                add_series(root, f"sub-{person:02d}_ses-{session}_task-{task}", series)


def toy_anatomy():
    """Eight cubes of 27 voxels, inside a margin."""
    labels = np.pad(np.kron(np.arange(1, 9).reshape(2, 2, 2), np.ones((3, 3, 3))), 1)
    affine = np.diag([10.0, 10, 10, 1])
    affine[:3, 3] = -35
    return Anatomy(labels.astype(np.int16), affine, REGIONS)


def add_images(root, scan="sub-01_task-rest", seed=0, jerks=0.03, volumes=150):
    """Write an fMRIPrep-like run; return its true series and the path of its atlas."""
    write_description(root)
    bold, entities = red_series(seed, volumes), dict(part.split("-") for part in scan.split("_"))
    write_run(
        root, entities, bold.to_numpy(), 2.0, toy_anatomy(), jerks, np.random.default_rng(seed)
    )
    return bold, toy_anatomy().save(root.parent / "atlas")


def one(root, pattern):
    (path,) = root.rglob(pattern)
    return path


def transit(app, region="LH_Vis_1"):
    """Our test of one parameter by effect, and its log by person and session."""
    tests = app.table("*pdcm_stats.tsv").query(
        f"parameter == 'transit_time' and region == '{region}'"
    )
    values = app.table("*pdcm_values.tsv").query(f"region == '{region}'")
    logs = values.assign(log=np.log(values.transit_time)).pivot_table(
        "log", "participant_id", "session"
    )
    return tests.set_index("effect"), logs


def contents(root, pattern="*.tsv"):
    return {p.relative_to(root): p.read_bytes() for p in root.rglob(pattern) if p.is_file()}


def rewritten(app, action):
    """The tables that ``action`` writes again, by person and description."""
    before = {path: path.stat().st_mtime_ns for path in app.files("*.tsv")}
    action()
    paths = [p for p in app.files("*.tsv") if p.stat().st_mtime_ns != before.get(p)]
    return {(path.name[:6], path.stem.split("_")[-2]) for path in paths}
