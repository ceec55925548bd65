"""What an effect does to connections, as rows of the question's table."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from bids_dcm.analyses.connections.direction import reported_tests, statements
from bids_dcm.analyses.connections.model import TESTED, ConnectionModel
from bids_dcm.analyses.connections.text import coefficient_name, doubt_in_words, family_of_pairs
from bids_dcm.dcm.pairs import ASYMMETRY, SELF
from bids_dcm.derivatives.results import Results
from bids_dcm.prose import counted
from bids_dcm.report.headlines import Change, Describe, Headline, clearest, difference, not_tested
from bids_dcm.report.wording import ALPHA


def connection_headlines(
    model: ConnectionModel,
    study: Results,
    effect: str,
    *,
    describe: Describe | None = None,
    fitted_as: ConnectionModel | None = None,
) -> Iterator[Headline]:
    """Give a model's rows on one effect. ``fitted_as`` has the table of fits, if it has none."""
    if model.label not in study.steps:
        return
    tests = reported_tests(study, model, effect)
    if tests.empty:
        yield not_tested(model.subject)
        return
    family = counted(tests["p_fwe"].count(), "parameter")
    if "measure" in tests:
        family = family_of_pairs(tests) or family
        tests = statements(tests, tests["p_fwe"] < ALPHA)
    yield from clearest(
        model.subject,
        tests,
        "p_fwe",
        family=family,
        describe=describe or partial(_change, model),
        remarks=[doubt_in_words(fitted_as or model, study).strip()],
    )


def tested_size(test: pd.Series) -> str:
    """Return the size that the t test saw. The first release kept only PEB's."""
    if TESTED not in test:
        return f"{difference(test, test['estimate_full'])} by PEB"
    return difference(test, test[TESTED])


def _change(model: ConnectionModel, test: pd.Series) -> Change:
    unit = model.link_unit
    if test["source"] == test["target"]:
        unit = "log scale"
    elif test.get("matrix") == "C":
        unit = "1/16 Hz"
    doubts = [_on_direction(test)] if "measure" in test else []
    if test["term"] and "regressor" not in test:
        doubts.append("A temporal term is one component of the course over time.")
    return Change(f"{coefficient_name(test)} ({unit})", tested_size(test), tuple(doubts))


def _on_direction(test: pd.Series) -> str:
    if test["measure"] == SELF:
        return "A change in blood flow can pass for this."
    if test["measure"] == ASYMMETRY:
        size = f"The size is {test['source']} to {test['target']}, less the reverse."
        return f"{size} Their coupling shows no change, so claim no direction from this."
    if pd.isna(test["origin"]):
        return "The size is that of both directions together; which of them changed is not known."
    return "The direction is supported; the size is that of both directions together."
