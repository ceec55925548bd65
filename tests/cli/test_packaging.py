import json
import os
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


def test_the_launcher_passes_text_to_the_container_as_text(tmp_path):
    tools = {
        "sbatch": "#!/bin/bash\nexport CUDA_VISIBLE_DEVICES=2,3 SLURM_ARRAY_TASK_ID=0\n"
        'bash "${@: -1}" >&2; echo 7',
        "apptainer": '#!/bin/bash\nprintf "%s|" "$@" "GPUs $APPTAINERENV_CUDA_VISIBLE_DEVICES"',
    }
    for name, script in tools.items():
        write(tmp_path / "bin" / name, script).chmod(0o755)
    (tmp_path / "a study/sub-01").mkdir(parents=True)
    command = [
        ROOT / "singularity/submit.sh",
        "--image",
        write(tmp_path / "app.sif", ""),
        "--nv",
        tmp_path / "a study",
        tmp_path / "out",
        "--group",
        "--covariates",
        "$(dose) `x`",
    ]
    environment = os.environ | {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in "12"
    )
    assert (
        "run|--cleanenv|" in first.stderr
        and "|--nv|" in first.stderr
        and "|GPUs 2,3|" in first.stderr
        and "|group|--covariates|$(dose) `x`|" in first.stderr
    )
    assert (
        "--participant-label|sub-01|" in first.stderr and "participant-label" not in second.stderr
    )
