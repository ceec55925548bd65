def test_runs_made_differently_are_not_pooled(study):
    study.participant("--participant-label", "02", "--fit-band", 0.02, 0.2, analyses=["pdcm"])
    said = study.group(status=2)
    assert "--fit-band was the default for sub-01" in said and "[0.02, 0.2] for sub-02" in said
    assert "Included: 12 runs" in study.group("--analyses", "leida")
