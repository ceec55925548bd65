"""SPM's own tutorial (Zeidman et al. 2019), under its prior on the noise and under ours."""

import json
import tempfile
from itertools import product
from pathlib import Path

import pandas as pd

from simulations.app import run_app, stacked
from validation.page import markdown, paragraphs

_NODES = ["lvF", "ldF", "rvF", "rdF"]
_LOOPS = [f"{node} -> {node}" for node in _NODES]
_MODEL = f"""
connections = ["lvF <-> ldF", "rvF <-> rdF", "lvF <-> rvF", "ldF <-> rdF"]
centre_inputs = true
delays = 3.6
nodes = {_NODES}
inputs = {{ Task = ["Pictures", "Words"] }}
drives = {{ Task = {_NODES} }}
modulates = {{ Pictures = {_LOOPS}, Words = {_LOOPS} }}
"""
_STRATEGY = 'columns = ["whitened_constant"]\nprefixes = ["cosine"]'
_PUBLISHED = "Words: rdF -> rdF"
_QUESTION = "group --covariates LI --adjust-for handedness gender age --predict LI".split()
# From SPM under Octave, with one variance between people.
_SPM = {"Slope (SD)": "2.44 (0.42)", "Only there": "0.64", "Predicted r": "0.41"}


def _hypotheses() -> str:
    """Return the file of its 28 models: which stimuli modulate which side and which height."""
    lines = ["[hypotheses]", "none = []"]
    stimuli = (["Pictures"], ["Words"], ["Pictures", "Words"])
    for inputs, sides, heights in product(stimuli, ("l", "r", "lr"), ("v", "d", "vd")):
        nodes = [f"{side}{height}F" for side in sides for height in heights]
        connections = [f"{name}: {node} -> {node}" for name in inputs for node in nodes]
        lines.append(f"{''.join(inputs)}_{sides}_{heights} = {json.dumps(connections)}")
    return "\n".join(lines)


def _findings(source: Path, root: Path, model: str) -> dict[str, str]:
    output = root / model
    files = ["--nodes", root / "model.toml", "--denoise-strategy", root / "strategy.toml"]
    run_app(source, output, "participant", "--analyses", "taskdcm", "--task-model", model, *files)
    asked = ["--hypotheses", root / "hypotheses.toml", "--predict-from", _PUBLISHED]
    run_app(source, output, *_QUESTION, *asked)
    tests = stacked(output, "*-taskdcm_stats.tsv").query("matrix == 'B'")
    slope = tests.query("input == 'Words' and source == 'rdF'").iloc[0]
    clearest = tests.sort_values("p_fwe").iloc[0]
    compared = stacked(output, "*Hypotheses_summary.tsv")
    (only,) = compared.query("not is_mean and hypothesis == 'Words_r_d'").itertuples()
    (predicted,) = stacked(output, "*Prediction_summary.tsv").itertuples()
    return {
        "Slope (SD)": f"{slope.estimate_full:.2f} ({slope.sd_full:.2f})",
        "Its `p`; `p_fwe_matrix`": f"{slope.p:.2g}; {slope.p_fwe_matrix:.2g}",
        "Only there": f"{only.probability:.2f}; unwidened {only.probability_unwidened:.2f}",
        "Predicted r": f"{predicted.r:.2f} (p = {predicted.p:.2g}, R² = {predicted.r_squared:.2f})",
        "Clearest effect; `p_fwe`": f"{clearest.input} on {clearest.source}; {clearest.p_fwe:.2g}",
    }


def section(data: Path) -> str:
    """Ask the tutorial's questions of both models."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        files = {"model": _MODEL, "strategy": _STRATEGY, "hypotheses": _hypotheses()}
        for name, text in files.items():
            (root / f"{name}.toml").write_text(text)
        columns = {
            f"`{model}`": _findings(data / "data/semantic_task", root, model)
            for model in ("spm", "onestate")
        }
    return paragraphs(
        "In 60 people, Zeidman et al. (2019) found that a laterality index (LI) goes with the "
        "effect of words on the self-inhibition of the right dorsal frontal node (rdF). We fit "
        "their model, with their confounds and covariates. *Only there* is the probability, among "
        "their 28 hypotheses, that LI acts on nothing else. Our SD is wider than SPM's because it "
        "is widened by a jackknife.",
        markdown(pd.DataFrame(columns).assign(SPM=pd.Series(_SPM))),
    )
