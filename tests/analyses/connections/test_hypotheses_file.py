from importlib import resources

import numpy as np
import pandas as pd
import pytest

from bids_dcm.analyses.connections.comparisons.hypotheses_file import read_hypotheses
from bids_dcm.analyses.connections.comparisons.parameters import Parameters, marginal
from bids_dcm.analyses.connections.posteriors import Block, Posteriors
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inference.reduction import Gaussian
from bids_dcm.inputs.nodes import load_nodes
from tests.studies import write

ENDS = {"source": ["left A1", "y", "y", "y"], "target": ["y", "left A1", "left A1", "left A1"]}
VARYING = pd.DataFrame(ENDS | {"term": [0, 0, 1, 2]})
TASK = pd.DataFrame(
    {"input": [None, "Words", "Words"], "source": ["x", "x", None], "target": "y", "term": 0}
)
TWO = '[hypotheses]\na = ["y -> left A1"]\nb = []\n'


@pytest.mark.parametrize(
    ("rows", "written", "expected"),
    [
        (VARYING, "y->left A1", [1]),
        (VARYING, " y ↔ left A1", [0, 1]),
        (VARYING, "time : y → left A1", [2, 3]),
        (VARYING.assign(regressor=["baseline"] * 2 + ["dose", "rank"]), "rank: y -> left A1", [3]),
        (TASK, "x -> y", [0]),
        (TASK, "Words: x -> y", [1]),
        (TASK, "Words -> y", [2]),
    ],
)
def test_each_way_to_write_a_parameter(rows, written, expected):
    assert np.flatnonzero(Parameters(rows).named([written])).tolist() == expected


@pytest.mark.parametrize("written", ["x <-> y", "y -> x", "words: x -> y", "x"])
def test_what_a_model_lacks_is_named_with_what_it_has(written):
    with pytest.raises(NotEstimableError, match=f"no '{written}'.*'Words: x -> y'"):
        Parameters(TASK).named([written])


def test_a_marginal_gathers_its_rows_from_every_block(monkeypatch):
    covariance = np.array([[[2.0, 0.5], [0.5, 3]]])
    means = np.array([[10.0, 11, 12, 13]])
    blocks = [
        Block(rows, Gaussian(means[:, rows], scale * covariance), np.ones(2))
        for rows, scale in ((np.array([0, 2]), 1), (np.array([1, 3]), 10))
    ]
    posteriors = Posteriors(VARYING.assign(prior_sd=[1, 2, 3, 4]), means, blocks)
    runs, prior_sd = marginal(posteriors, np.array([0, 2, 3]), "")
    assert runs.mean.tolist() == [[10, 12, 13]]
    assert runs.covariance.tolist() == [[[2, 0.5, 0], [0.5, 3, 0], [0, 0, 30]]]
    assert prior_sd.tolist() == [1, 3, 4]
    monkeypatch.setattr("bids_dcm.analyses.connections.comparisons.parameters.LARGEST_JOINT", 2)
    with pytest.raises(NotEstimableError, match="Name fewer"):
        marginal(posteriors, np.arange(3), "Name fewer.")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a = ["x -> y"]', r"needs a table \[hypotheses\]"),
        ("hypotheses = 3", "must be a table"),
        ("[hypotheses]\na = []", "at least two"),
        ("[hypotheses]\na.1 = []\nb = []", "list of text"),
        (TWO + '"" = []', "has no name"),
        (TWO + 'c = "y->left A1"', "'a' and 'c' have the same connections"),
        (TWO + '[families]\nall = ["a", "b"]', "at least two families"),
        (TWO + '[families]\none = ["a"]\ntwo = ["c"]', "'c', which is no hypothesis"),
        (TWO + '[families.x]\none = ["a"]\ntwo = ["*"]', "'a' is in both 'one' and 'two'"),
        (TWO + 'c = "left A1 -> y"\n[families]\none = "a"\ntwo = "b"', "no family has 'c'"),
    ],
)
def test_a_faulty_file_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        read_hypotheses(write(tmp_path / "mine.toml", content)).patterns(Parameters(VARYING))


def test_the_example_fits_the_example_network():
    examples = resources.files("bids_dcm") / "examples"
    nodes = list(load_nodes(str(examples / "default_network.toml")).listed)
    rows = pd.MultiIndex.from_product([nodes, nodes, [0]], names=["source", "target", "term"])
    hypotheses = read_hypotheses(examples / "hypotheses/default_network.toml")
    patterns = hypotheses.patterns(Parameters(rows.to_frame(index=False)))
    assert patterns.sum(axis=1).tolist() == [2, 1, 2, 1, 4, 0]
    assert hypotheses.partitions["pathway"]["parietal, left"] == "parietal"
