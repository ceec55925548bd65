"""Every public function has an example that runs, and every result shows itself."""

import dataclasses
import doctest
import inspect

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bids_dcm
from tests.studies import App, series_study

FUNCTIONS = [name for name in bids_dcm.__all__ if inspect.isfunction(getattr(bids_dcm, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs_and_its_result_has_a_short_repr_and_a_plot(
    name, tmp_path, monkeypatch, capsys
):
    function = getattr(bids_dcm, name)
    assert "Returns\n" in function.__doc__
    if name == "load":
        app = App(tmp_path / "in", tmp_path / "out", capsys)
        series_study(app.source, sessions=("drug", "placebo"))
        app.participant(analyses=["summaries"])
        app.group()
    results = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        bids_dcm,
        name,
        lambda *given, **named: results.append(function(*given, **named)) or results[-1],
    )
    names = {"bids_dcm": bids_dcm, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(function.__doc__, names, name, None, None)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0

    (result,) = results
    if isinstance(result, np.ndarray):
        return
    parts = vars(result).values() if dataclasses.is_dataclass(result) else ()
    for shown in [result, *(part for part in parts if isinstance(part, bids_dcm.Trajectories))]:
        assert repr(shown).startswith(f"<{type(shown).__name__}: ") and len(repr(shown)) < 100
        figure = shown.plot()
        assert figure.axes[0].has_data()
        figure.canvas.draw()
        pyplot.close(figure)
