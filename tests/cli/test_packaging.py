import json
import os
import re
import subprocess
import tomllib
from pathlib import Path

import boutiques
import pytest

import bids_dcm
from bids_dcm.cli.boutiques import descriptor
from bids_dcm.cli.environment import prepare_environment
from bids_dcm.cli.parser import FLAGS, parse_settings
from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.inputs.origins import data_sets_behind
from tests.studies import write

ROOT = Path(__file__).parents[2]


@pytest.mark.filterwarnings("ignore")
def test_the_boutiques_descriptor_is_current_and_valid():
    path = ROOT / "containers/boutiques.json"
    assert json.loads(path.read_text()) == descriptor(), "run make boutiques"
    boutiques.validate(str(path))


def test_every_setting_has_an_option_and_the_version_is_one():
    saved = parse_settings(["in", "out", "group"]).by_name()
    assert set(FLAGS) == set(saved) - {"bids_dir", "output_dir", "analysis_level"}
    assert all(
        bids_dcm.__version__ in (ROOT / name).read_text() for name in ("Dockerfile", "CITATION.cff")
    )
    assert all(getattr(bids_dcm, name).__doc__ for name in bids_dcm.__all__)


def test_the_example_models_are_valid():
    paths = sorted(ROOT.glob("bids_dcm/examples/*.toml"))
    examples = [tomllib.loads(path.read_text()) for path in paths]
    circuits = [Circuit.of(example) for example in examples if "nodes" not in example]
    assert [len(circuit.sources) for circuit in circuits] == [5, 2]


def test_caches_find_a_folder_without_a_home(monkeypatch):
    monkeypatch.setattr(os, "environ", {"HOME": "/no/such/home"})
    prepare_environment(1, None)
    assert all(os.access(os.environ[name], os.W_OK) for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR"))


def submit(tmp_path, study, *options):
    """Return the arguments that a stand-in for Apptainer gets in each job, parted by bars."""
    tools = {
        "sbatch": "#!/bin/bash\nexport CUDA_VISIBLE_DEVICES=2,3 SLURM_ARRAY_TASK_ID=0\n"
        'bash "${@: -1}" >&2; echo 7',
        "apptainer": '#!/bin/bash\nprintf "%s|" "$@" "GPUs $APPTAINERENV_CUDA_VISIBLE_DEVICES"',
    }
    for name, script in tools.items():
        write(tmp_path / "bin" / name, script).chmod(0o755)
    image = ["--image", write(tmp_path / "app.sif", ""), "--nv"]
    command = [ROOT / "singularity/submit.sh", *image, study, tmp_path / "out", *options]
    environment = os.environ | {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stderr


def test_the_launcher_passes_text_to_the_container_as_text(tmp_path):
    (tmp_path / "a study/sub-01").mkdir(parents=True)
    question = ["--group", "--covariates", "$(dose) `x`"]
    first, second = (submit(tmp_path, tmp_path / "a study", *question) for _ in "12")
    for words in ("run|--cleanenv|", "|--nv|", "|GPUs 2,3|", "|group|--covariates|$(dose) `x`|"):
        assert words in first
    assert "--participant-label|sub-01|" in first
    assert "participant-label" not in second


def test_the_launcher_binds_the_data_sets_that_the_app_looks_in(tmp_path):
    study = tmp_path / "project/derivatives/xcpd"
    (study / "sub-01").mkdir(parents=True)
    links = {
        "templateflow": str(tmp_path / "templates"),
        "web": "https://example.org/raw",
        "gone": "/no/such/folder",
        "preprocessed": "../../../fmriprep",
    }
    write(study / "dataset_description.json", {"DatasetLinks": links})
    raw = {"DatasetLinks": {"raw": (tmp_path / "raw data").as_uri()}, "Name": "{x}"}
    write(tmp_path / "fmriprep/dataset_description.json", json.dumps(raw, indent=2))
    for folder in ("raw data", "project", "templates"):
        write(tmp_path / folder / "participants.tsv", "participant_id\n")
    bound = set(re.findall(r"--bind\|([^|:]+):[^|]+:ro", submit(tmp_path, study)))
    assert bound == set(map(str, data_sets_behind(study)))
    assert len(bound) == 4


def test_the_launcher_gives_plain_files_to_one_job(tmp_path):
    write(tmp_path / "texts/ts_1.txt", "")
    said = submit(
        tmp_path, tmp_path / "texts", "--participant", "--series-pattern", "ts_{subject}.txt"
    )
    assert "|participant|--series-pattern|ts_{subject}.txt|" in said
    assert "participant-label" not in said


def test_platforms_can_stage_a_file_for_each_option_that_takes_one():
    inputs = descriptor()["inputs"]
    staged = {item.get("command-line-flag") for item in inputs if item["type"] == "File"}
    assert {"--nodes", "--atlases", "--denoise-strategy", "--measures", "--model"} <= staged
