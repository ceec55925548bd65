import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from bids_dcm.derivatives.results import StoredResults
from bids_dcm.report.families import FINDINGS, Description, Family, findings_table
from bids_dcm.report.summary import MOST_LINES, console_lines
from bids_dcm.report.wording import p_number


class OneQuestion(dict):
    """A study of eight people with one effect, and the findings of some families."""

    of_effect = StoredResults.of_effect

    def __init__(self, families, words="", others=(), primary=()):
        runs = pd.DataFrame({"scan": ["a"], "included": [True], "participant_id": ["a"]})
        super().__init__({"desc-included_runs": runs})
        self.runs = self.included = runs
        about = {"Within": True, "People": 8, "AdjustedFor": [], "By": None, "TestedColumns": 1}
        self.effects = {"dose": about | {"Words": [words]}}
        listed = {("dose", "toy"): families, ("dose", "other"): others}
        self[FINDINGS] = findings_table(self, listed, primary).frame
        self.about = lambda _: {"Primary": primary}


def family(p_values, title="Toy", subject="test", note=""):
    sizes = {"estimate": 1.0, "ci_low": 0.5, "ci_high": 1.5, "t": 2.5, "df": 7.0}
    return Family(
        title=title,
        table="desc-toy_stats",
        tests=pd.DataFrame({"p_fwe": p_values}).assign(**sizes),
        over="some",
        describe=lambda test: Description(f"{subject} {test.name}"),
        notes=(note,) if note else (),
    )


TEXT = st.integers(1, 120).map(lambda count: "word " * count)
P_VALUES = st.lists(st.sampled_from([0.001, 0.4, np.nan]), min_size=1, max_size=5)
FAMILY = st.builds(family, P_VALUES, st.sampled_from(["P-DCM", "Dwell time"]), TEXT, TEXT)


@given(st.lists(FAMILY, max_size=15), TEXT)
def test_a_question_takes_at_most_twenty_lines_and_every_finding_is_shown_or_counted(
    families, words
):
    _, _, *lines = console_lines(OneQuestion(families, words), [], width=80)
    assert len(lines) <= MOST_LINES and max(map(len, lines)) <= 80
    marked = [line for line in lines if line.startswith(("  * ", "  - "))]
    more = re.findall(r"The report has (\d+) more", " ".join(lines))
    n_listed = sum(min(own.is_significant.sum(), 3) for own in families)
    assert len(marked) + sum(map(int, more)) == n_listed


@pytest.mark.parametrize(
    ("p_values", "listed", "notes"),
    [
        ([0.3, 0.2], [0.2], ""),
        ([0.3, 0.01, np.nan], [0.01], "1 more could not be tested."),
        (
            [0.04, 0.01, 0.03, 0.02, 0.01],
            [0.01, 0.01, 0.02],
            "3 of 5 significant tests are listed.",
        ),
        ([np.nan], [np.nan], "No test could be made."),
    ],
)
def test_a_family_gives_its_findings_or_its_smallest_p(p_values, listed, notes):
    rows = OneQuestion([family(p_values)])[FINDINGS]
    np.testing.assert_equal(rows.p_fwe.tolist(), listed)
    assert rows.notes.fillna("")[0] == notes


@given(st.lists(st.lists(st.floats(1e-4, 1), min_size=1, max_size=4), min_size=1, max_size=12))
def test_the_overall_p_is_holm_over_the_smallest_p_of_each_family(p_values):
    families = [family(own, title=str(number)) for number, own in enumerate(p_values)]
    rows = OneQuestion(families)[FINDINGS]
    smallest = rows.groupby(rows.family.astype(int)).p_overall.min()
    assert smallest.tolist() == pytest.approx(
        multipletests([*map(min, p_values)], method="holm")[1]
    )
    assert (rows.p_overall >= rows.p_fwe).all()


def test_primary_analyses_alone_share_the_overall_p():
    own = [family([0.02], "A"), family([0.5], "B"), family([np.nan], "Untested")]
    others = [family([0.001], "C")]
    everything = OneQuestion(own, others=others)
    assert everything[FINDINGS].set_index("family").p_overall.dropna().to_dict() == pytest.approx(
        {"C": 0.003, "A": 0.04, "B": 0.5}
    )
    primary = OneQuestion(own, others=others, primary=["toy"])
    assert primary[FINDINGS].dropna(subset="p_overall").family.tolist() == ["A", "B"]
    said = "\n".join(console_lines(primary, [], width=200))
    assert re.search(r"\* A: .*overall p = 0.04", said) and re.search("- C: .*not primary", said)


def test_primary_is_kept_when_the_report_is_drawn_again(study):
    assert "this call tests only" in study.group("--primary", "network", status=2)
    study.group("--primary", "pdcm")
    study.group("--reports-only", reports=True)
    rows = study.findings().dropna(subset="p_overall")
    assert set(rows.analysis) == {"pdcm"} and rows.p_overall.tolist() == rows.p_fwe.tolist()


def test_an_analysis_that_lists_no_family_fails_the_call(study, monkeypatch):
    monkeypatch.delattr("bids_dcm.analyses.states.report.families")
    assert "lists no family of leida" in study.group(status=1)
    assert not study.files("*findings_summary.tsv")


def test_permutations_has_two_names(study):
    study.group("--analyses", "pdcm", "--permutations", 16)
    assert study.sidecar("*pdcm_clusters.tsv")["Settings"]["cluster_permutations"] == 16


def test_a_p_is_not_rounded_onto_the_threshold():
    assert [p_number(p) for p in (0.0498, 0.0503, 0.012345)] == ["0.0498", "0.0503", "0.012"]


def test_the_first_table_has_the_paired_t_test_and_no_table_has_a_name_from_the_code(study):
    study.participant(analyses=["network", "correlation"])
    study.group(reports=True)
    page = (study.output / "group.html").read_text()
    first_table = page[page.index("<table") : page.index("</table>")]
    assert "95% confidence interval" in first_table

    values = study.table("*correlation_values.tsv")
    z = np.arctanh(values.pivot(index="participant_id", columns="session", values="correlation"))
    low, high = stats.ttest_rel(z["a"], z["b"]).confidence_interval()
    assert f"{(low + high) / 2:.3g} ({low:.3g} to {high:.3g})" in first_table

    cells = re.findall(r"<(?:th|td|summary)\b[^>]*>([^<]*)<", page)
    assert len(cells) > 100
    assert not [cell for cell in cells if re.fullmatch(r"[a-z]+(_[a-z]+)+", cell)]
