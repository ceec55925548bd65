from pytest import approx
from scipy import stats

from tests.studies import (
    REGIONS,
    one,
    transit,
    write,
)


def test_two_sessions_are_compared_unasked_and_the_planted_effect_is_found(study):
    assert "the two sessions are compared: a - b" in study.group()
    tests, logs = transit(study)
    assert tests.p["session a - b"] == approx(stats.ttest_rel(logs.a, logs.b).pvalue, rel=1e-6)
    assert tests.estimate["session a - b"] == approx((logs.a - logs.b).mean())
    best = study.table("*pdcm_clusters.tsv").query("scope == 'parameter'").iloc[0]
    assert best.p_fwe < 0.05 and set(best.regions.split(",")) <= set(REGIONS[:4])


def test_different_fit_bands_are_flagged(study):
    write(one(study.source, "sub-01_ses-a*.json"), {"RepetitionTime": 3})
    study.participant(analyses=["pdcm"])
    assert "--fit-band 0.01 0.166667" in study.group("--analyses", "pdcm")
