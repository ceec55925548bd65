"""From options and a table to estimates, against statsmodels on the same numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

from bids_dcm.cli.parser import parse_settings
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inputs.covariates import Covariates
from bids_dcm.study.design_words import in_words
from bids_dcm.study.questions import Questions
from tests.studies import write

ARMS = "--contrast session post pre --by arm drug placebo"


class Trial:
    """Twelve people in two arms, before and after, with one random measure ``y``."""

    def __init__(self, folder, rng, sessions=("pre", "post")):
        self.folder = folder
        person = np.repeat(np.arange(12), len(sessions))
        self.rows = pd.DataFrame(
            {
                "participant_id": [f"sub-{number:02d}" for number in person],
                "session": np.tile(sessions, 12),
                "arm": np.where(person < 5, "drug", "placebo"),
                "age": rng.normal(40, 9, 12).round(1)[person],
                "site": person % 3 + 1,
                "dose": np.array(["0", "0.05", "0.5"])[person // 4],
                "y": rng.normal(size=len(person)),
            }
        )

    def ask(self, options):
        people = self.rows.participant_id
        self.runs = self.rows[["participant_id", "session"]].assign(
            task="rest", run=None, mean_fd=np.nan, censored_share=0.0, repetition_time=2.0
        )
        repeat = self.rows.groupby(["participant_id", "session"]).cumcount()
        self.runs.index = people + "_ses-" + self.rows.session + repeat.map(lambda n: "+" * n)
        scans = {
            scan: {"sub": run.participant_id[4:], "ses": run.session}
            for scan, run in self.runs.iterrows()
        }
        settings = parse_settings([".", "out", "group", *options.split()])
        file = write(self.folder / "table.tsv", self.rows[repeat == 0])
        tables = self.tables = Covariates([], file, scans, missing=settings.missing_values)
        questions = Questions(settings, self.runs, tables)
        self.notes = " ".join(questions.notes)
        self.effects = {effect.name: effect for effect in questions.effects}
        return self

    def design(self, name):
        return self.effects[name].design(self.runs)

    def test(self, name):
        return self.design(name).t_tests(self.rows[["y"]].to_numpy()).iloc[0]

    def words(self, name):
        design = self.design(name)
        return " ".join(in_words(self.effects[name], design, self.runs.iloc[design.runs]))

    @property
    def people(self):
        """A row for each person, with their mean y and its change."""
        wide = self.rows.pivot(index="participant_id", columns="session", values="y")
        people = self.rows.groupby("participant_id").first().assign(y=wide.mean(axis=1))
        return people.assign(change=wide.post - wide.pre, drug=1.0 * (people.arm == "drug"))

    def assert_like(self, name, formula, column, people=None):
        theirs = smf.ols(formula, self.people if people is None else people).fit(cov_type="HC2")
        ours = self.test(name)
        assert [ours.estimate, ours.se] == approx([theirs.params[column], theirs.bse[column]])


@pytest.fixture
def trial(tmp_path, rng):
    return Trial(tmp_path, rng)


def test_arm_by_time_is_the_difference_of_changes_with_its_simple_effects(trial):
    trial.ask(ARMS)
    assert list(trial.effects) == [
        "session post - pre by arm drug - placebo",
        "session post - pre at arm drug",
        "session post - pre at arm placebo",
        "session post - pre",
    ]
    trial.assert_like("session post - pre by arm drug - placebo", "change ~ drug", "drug")
    paired = stats.ttest_1samp(trial.people.query("drug == 1").change, 0)
    assert trial.test("session post - pre at arm drug").p == approx(paired.pvalue)
    assert "fewer than 6 people" in trial.words("session post - pre at arm drug")
    assert "All levels of arm" in trial.words("session post - pre")


def test_an_interaction_is_the_same_from_either_side(trial):
    trial.ask("--contrast arm drug placebo --by session post pre")
    trial.assert_like("arm drug - placebo by session post - pre", "change ~ drug", "drug")


def test_changes_are_adjusted_for_what_is_constant_in_a_person(trial):
    trial.ask(f"{ARMS} --adjust-for age")
    trial.assert_like("session post - pre by arm drug - placebo", "change ~ age + drug", "drug")


@pytest.mark.parametrize("taken", ["once", "constant", "twice"])
def test_a_change_against_a_rating(trial, rng, taken):
    rating = rng.normal(size=12).round(3)
    baseline = {"once": np.nan, "constant": rating, "twice": rng.normal(size=12).round(3)}[taken]
    after = rating + baseline if taken == "twice" else rating
    trial.rows["rating"] = np.column_stack(np.broadcast_arrays(baseline, after)).ravel()
    trial.ask("--contrast session post pre --by rating")
    name = "session post - pre by rating"
    trial.assert_like(name, "change ~ rating", "rating", trial.people.assign(rating=rating))
    assert ("change in it" in trial.words(name)) == (taken == "twice")


def test_ratings_that_are_averaged_are_said_to_be(tmp_path, rng):
    trial = Trial(tmp_path, rng, sessions=("1", "2", "3", "4"))
    trial.rows["phase"] = np.tile(["pre", "post"], 24)
    trial.rows["rating"] = np.where(trial.rows["phase"] == "post", rng.normal(size=48), np.nan)
    trial.ask("--contrast phase post pre --by rating")
    assert "rating is each person's mean" in trial.words("phase post - pre by rating")


def test_a_crossover_with_baselines_is_the_paired_test_of_double_differences(tmp_path, rng):
    trial = Trial(tmp_path, rng, sessions=("1", "2", "3", "4"))
    trial.rows["phase"] = np.tile(["pre", "post"], 24)
    trial.rows["drug"] = np.tile([*"AABB", *"BBAA"], 6)
    trial.ask("--contrast phase post pre --by drug A B")
    y = trial.rows.pivot(index="participant_id", columns=["drug", "phase"], values="y")
    double = (y.A.post - y.A.pre) - (y.B.post - y.B.pre)
    ours = trial.test("phase post - pre by drug A - B")
    assert [ours.estimate, ours.p] == approx([double.mean(), stats.ttest_1samp(double, 0).pvalue])
    assert "sessions (1, 3; 2, 4) are averaged" in trial.words("phase post - pre")
    assert ours.cohens_d == approx(double.mean() / double.std())


def test_an_omnibus_test_is_walds(trial):
    trial.ask("--omnibus dose")
    fit = smf.ols("y ~ C(dose)", trial.people).fit(cov_type="HC2")
    wald = fit.wald_test(np.eye(3)[1:], scalar=True).statistic
    ours = trial.test("dose (omnibus)")
    assert ours.f == approx(wald / 2 * ours.df / (ours.df + 1))
    assert "any difference among dose 0, 0.05, 0.5" in trial.words("dose (omnibus)")


@pytest.mark.parametrize("unit", ["", "mg"])
def test_numbers_compare_as_numbers(trial, unit):
    trial.rows["dose"] += unit
    trial.ask(f"--contrast dose 0.5{unit} 0{unit}")
    assert trial.test(f"dose 0.5{unit} - 0{unit}").n == 8


def test_a_level_may_be_typed_in_any_way(trial):
    trial.rows["dose"] = trial.rows.dose.replace("0", "Placebo")
    trial.rows.loc[22:, "dose"] = "0.50"
    assert trial.ask("--contrast dose .5 placebo").test("dose .5 - placebo").n == 8


def test_treated_at_follow_up_adjusted_for_session(trial):
    trial.rows["treated"] = 1 * ((trial.rows.arm == "drug") & (trial.rows.session == "post"))
    trial.ask("--covariates treated --adjust-for session")
    trial.assert_like("treated", "change ~ drug", "drug")


def test_sites_as_codes_or_as_a_column_each(trial):
    trial.ask("--covariates age --adjust-for site")
    assert "--categorical site" in trial.notes
    trial.ask("--covariates age --adjust-for site --categorical site")
    assert "--categorical" not in trial.notes
    trial.assert_like("age", "y ~ C(site) + age", "age")

    trial.rows = trial.rows.join(pd.get_dummies(trial.rows.site, prefix="at", dtype=int))
    trial.ask("--covariates age --adjust-for at_1 at_2 at_3")
    trial.assert_like("age", "y ~ C(site) + age", "age")
    assert trial.design("age").model_columns.shape == (24, 3)


def test_a_subset(trial):
    trial.ask("--contrast session post pre --where arm Placebo --where site 1 2")
    chosen = trial.people.query("drug == 0 and site < 3")
    assert trial.test("session post - pre").estimate == approx(chosen.change.mean())
    assert "Only runs with site 1 or 2" in trial.words("session post - pre")


def test_averaging_baseline_with_follow_up_suggests_by(trial):
    words = trial.ask("--contrast arm drug placebo").words("arm drug - placebo")
    assert "sessions (post, pre) are averaged" in words
    assert "--by session" in words


def test_an_empty_cell_is_named(trial):
    trial.rows = trial.rows.query("not (arm == 'drug' and session == 'post')")
    with pytest.raises(NotEstimableError, match="No run has session post and arm drug"):
        trial.ask(ARMS).design("session post - pre by arm drug - placebo")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--by arm drug", "two levels or none"),
        ("--where arm", "then its levels"),
        ("--where arm verum", "--where: no run has arm 'verum'"),
        ("--where arm drug --where dose 0.5", "no run meets all"),
        ("--contrast arm drug placebo --by arm", "needs the effect of another"),
        ("--contrast dose 0.5 .50", "levels are the same"),
        ("--covariates site --categorical site", "--omnibus site"),
        ("--omnibus y", "--covariates y"),
        ("--categorical centre", "no variable 'centre'"),
    ],
)
def test_bad_questions_say_what_to_do(trial, options, message):
    with pytest.raises(InputError, match=message):
        trial.ask(options)


@pytest.mark.parametrize("unit", [1, 1e-13, 1e12])
def test_a_slope_depends_neither_on_rounding_nor_on_the_unit(tmp_path, rng, unit):
    trial = Trial(tmp_path, rng, sessions=("pre", "post", "pre", "post", "post"))
    ratings = rng.uniform(1, 9, 12).round(1)
    trial.rows["rating"] = np.repeat(ratings, 5) * unit
    trial.ask("--contrast session post pre --by rating")
    cells = trial.rows.pivot_table("y", "participant_id", "session")
    slope = stats.linregress(ratings, cells.post - cells.pre).slope
    assert trial.test("session post - pre by rating").estimate * unit == approx(slope)
    people = trial.rows.groupby("participant_id").y.first()
    trial.rows["y"] = np.repeat(people.to_numpy(), 5)
    trial.ask("--covariates rating")
    assert trial.test("rating").estimate * unit == approx(stats.linregress(ratings, people).slope)


@pytest.mark.parametrize(
    "options", ["--by arm drug placebo", "--where arm drug", "--adjust-for arm"]
)
def test_a_persons_value_holds_for_the_row_that_lacks_it(trial, options):
    trial.ask(f"--contrast session post pre {options}")
    complete = {name: trial.test(name).p for name in trial.effects}
    trial.rows.loc[trial.rows.session == "pre", "arm"] = None
    trial.ask(f"--contrast session post pre {options}")
    assert {name: trial.test(name).p for name in trial.effects} == approx(complete)
    assert "value is taken for all their runs" in trial.notes


def test_a_code_for_no_value_is_named_and_can_be_declared(trial):
    trial.rows.loc[:1, "age"] = -9999
    assert "--missing-values -9999" in " ".join(trial.ask("--covariates age").tables.notes)
    trial.ask("--covariates age --missing-values -9999")
    trial.assert_like("age", "y ~ age", "age", trial.people.query("age > 0"))


def test_any_column_of_labels_is_the_key_and_several_files_join(tmp_path):
    scans = {f"sub-0{n}": {"sub": f"0{n}"} for n in (1, 2, 3)}
    ages = pd.DataFrame({"ID": [71, 72, 73], "BIDS_ID": list(scans)[::-1], "age": [30, 20, 10]})
    scores = pd.DataFrame({"who": ["02", "01", "03"], "score": [5.5, 4.5, 6.5]})
    files = [write(tmp_path / "ages.tsv", ages), write(tmp_path / "scores.tsv", scores)]
    tables = Covariates([], files, scans)
    assert tables.variable("age").numbers.tolist() == [10, 20, 30]
    assert tables.variable("score").numbers.tolist() == [4.5, 5.5, 6.5]
    assert "BIDS_ID holds the people's labels" in " ".join(tables.notes)
