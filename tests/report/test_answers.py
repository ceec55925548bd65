import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_dcm.report.answers import MOST_LINES, answer, console_lines
from bids_dcm.report.headlines import Change, Headline, clearest
from bids_dcm.report.wording import p_number


class OneQuestion(dict):
    """A study of eight people with one effect."""

    def __init__(self, words):
        runs = pd.DataFrame({"scan": ["a"], "included": [True], "participant_id": ["a"]})
        super().__init__({"desc-included_runs": runs})
        self.included = runs
        about = {"Within": True, "People": 8, "AdjustedFor": [], "Words": [words]}
        self.effects = {"dose": about}

    def of_effect(self, *_):
        return pd.DataFrame()


TEXT = st.integers(1, 120).map(lambda count: "word " * count)
ROW = st.builds(
    Headline,
    analysis=st.sampled_from(["P-DCM", "Correlation", "State dwell time"]),
    change=st.builds(Change, TEXT, st.just("+1")),
    p=st.sampled_from([0.001, 0.4, np.nan]),
    remarks=st.tuples(TEXT),
)


@given(st.lists(ROW, max_size=40), TEXT)
def test_a_question_takes_at_most_twenty_lines_and_every_finding_is_shown_or_counted(rows, words):
    analysis = SimpleNamespace(headlines=lambda *_: rows, conclusions=lambda _: [])
    _, _, *lines = console_lines(OneQuestion(words), [analysis], width=80)
    assert len(lines) <= MOST_LINES and max(map(len, lines)) <= 80
    marked = [line for line in lines if line.startswith("  * ")]
    more = re.findall(r"The report has (\d+) more", " ".join(marked))
    assert len(marked) - len(more) + sum(map(int, more)) == sum(row.p < 0.05 for row in rows)


@pytest.mark.parametrize(
    ("p_values", "n_rows", "words"),
    [
        ([0.3, 0.2], 1, "No change found. Clearest: test 1"),
        ([0.3, 0.01, np.nan], 1, "1 more could not be tested"),
        ([0.01] * 5, 3, "The 3 clearest of 5 findings"),
        ([np.nan], 1, "Not tested"),
    ],
)
def test_a_family_gives_its_findings_or_its_clearest_test(p_values, n_rows, words):
    def describe(test):
        return Change(f"test {test.name}", "+1")

    tests = pd.DataFrame({"p_fwe": p_values})
    rows = list(clearest("Toy", tests, "p_fwe", family="some", describe=describe))
    assert len(rows) == n_rows
    assert words in " ".join(answer(rows[0])[:-1])


def test_a_p_is_not_rounded_onto_the_threshold():
    assert [p_number(p) for p in (0.0498, 0.0503, 0.012345)] == ["0.0498", "0.0503", "0.012"]


def test_the_first_table_has_the_paired_t_test_and_no_table_has_a_name_from_the_code(study):
    study.participant(analyses=["network", "correlation"])
    study.group(reports=True)
    page = (study.output / "group.html").read_text()
    first_table = page[page.index("<table") : page.index("</table>")]
    assert "How far to trust it" in first_table

    values = study.table("*correlation_values.tsv")
    z = np.arctanh(values.pivot(index="participant_id", columns="session", values="correlation"))
    low, high = stats.ttest_rel(z["a"], z["b"]).confidence_interval()
    assert f"{(low + high) / 2:.3g} ({low:.3g} to {high:.3g})" in first_table

    cells = re.findall(r"<(?:th|td|summary)\b[^>]*>([^<]*)<", page)
    assert len(cells) > 100
    assert not [cell for cell in cells if re.fullmatch(r"[a-z]+(_[a-z]+)+", cell)]
