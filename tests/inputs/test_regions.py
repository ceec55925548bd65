import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import font_manager

from bids_dcm.analyses.regional.figures.effects import _cluster_table
from bids_dcm.errors import InputError
from bids_dcm.inputs.regions import describe, groups_of, read_atlas_table
from bids_dcm.inputs.spaces import is_adult_mni
from bids_dcm.plotting import style
from bids_dcm.prose import joined, members
from tests.references import shared
from tests.studies import REGIONS, add_images, add_series, red_series, write


def described(path, notes):
    table = read_atlas_table(path, notes)
    return describe(list(table.name), table)


def test_gordons_none_is_no_network():
    notes = []
    regions = described(shared("data/pipeline_outputs/atlas-Gordon_dseg.tsv"), notes)
    assert groups_of(regions, by_hemisphere=False).nunique() == 12
    assert regions.network.isna().tolist() == regions.index.str.contains("_None_").tolist()
    assert "'None' is taken to mean no network, for 47 regions" in notes[0]


@pytest.mark.parametrize("word", ["none", "Unassigned", "not assigned", "Uncertain", "???", "n/a"])
def test_other_words_for_no_network(tmp_path, word):
    path = write(tmp_path / "a.tsv", f"index\tname\tnetwork\n1\ta\t{word}\n2\tb\tNonesuch\n")
    assert groups_of(described(path, []), by_hemisphere=False).to_dict() == {"b": "Nonesuch"}


def test_a_network_is_one_however_it_is_typed(tmp_path):
    header = "index,name,network\n"
    path = tmp_path / "a.csv"
    path.write_text(header + "1,a,Vis\n2,b,VIS\n3,c,Vis.\n4,d,\uff36is\n", encoding="utf-8")
    assert set(described(path, []).network) == {"Vis"}
    with pytest.raises(InputError, match="no rows below its header"):
        described(write(path, header), [])


def test_xcpds_tian_has_its_sides_and_structures():
    regions = described(shared("data/pipeline_outputs/atlas-Tian_dseg.tsv"), [])
    assert regions.hemisphere.tolist() == ["RH"] * 25 + ["LH"] * 25
    assert regions.network.value_counts().to_dict() == {
        "Thalamus": 14,
        "Hippocampus": 8,
        "Putamen": 8,
        "Caudate": 8,
        "Amygdala": 4,
        "Accumbens": 4,
        "Pallidum": 4,
    }


def test_the_surest_word_gives_the_hemisphere():
    sides = {
        "HIP-head-l-rh": "RH",
        "HIP-head-l-r": "RH",
        "L_cingulate_r": "LH",
        "r_ACC_left": "LH",
        "Insula (right)": "RH",
        "lh.insula": "LH",
        "SFG_L_7_1": "LH",
        "Left-Right": "none",
        "Vermis_3": "none",
    }
    assert describe(list(sides)).hemisphere.fillna("none").to_dict() == sides


def test_changed_networks_make_new_nodes(app):
    add_series(app.source, "sub-01_task-rest", red_series(0))
    for last, expected in (("C", set("ABC")), ("None", set("AB"))):
        rows = zip(range(1, 9), REGIONS, [*"AAABBB", last, last], strict=True)
        lines = "".join(f"{n}\t{name}\t{network}\n" for n, name, network in rows)
        write(app.source / "atlas-Toy_dseg.tsv", "index\tname\tnetwork\n" + lines)
        app.participant(analyses=["correlation"])
        pairs = app.table("*correlation_params.tsv")
        assert {*pairs.source, *pairs.target} == expected


def test_adult_templates_are_told_from_the_others():
    adult = "MNI MNI152 MNI152Lin MNI152NLin6Sym MNI152NLin2009bAsym MNI305 MNIColin27".split()
    assert all(map(is_adult_mni, adult))
    assert not any(
        map(is_adult_mni, "MNIInfant MNIPediatricAsym MNI152Kids MNIMacaque T1w".split())
    )


def test_an_infant_needs_an_atlas_of_its_space_and_cohort(app):
    _, adult = add_images(app.source)
    for path in list(app.source.rglob("*space-*")):
        path.rename(str(path).replace("MNI152NLin2009cAsym", "MNIInfant_cohort-1"))

    def in_space(entities):
        path = adult.with_name(f"{entities}atlas-Demo_dseg.nii.gz")
        path.write_bytes(adult.read_bytes())
        return path

    for atlas in ("Schaefer100", adult, in_space("space-MNIInfant_cohort-2_")):
        for stated in ([], ["--space", "MNIInfant"]):
            assert "MNI space of adults" in app.participant("--atlases", atlas, *stated, status=2)
    app.participant("--atlases", in_space(""), status=2)
    said = app.participant("--atlases", in_space("space-MNIInfant_cohort-1_"), reports=True)
    assert "is drawn in" not in said
    assert "left lateral" not in (app.output / "sub-01.html").read_text()


def test_an_infants_atlas_is_not_laid_on_adults(app):
    _, atlas = add_images(app.source)
    infant = atlas.rename(atlas.with_name("space-MNIInfant_atlas-Demo_dseg.nii.gz"))
    assert "suits none" in app.participant("--atlases", infant, status=2)


@given(st.lists(st.text('ab ,"', min_size=1), min_size=1))
def test_any_names_come_back_from_a_clusters_cell(names):
    assert members(joined(names)) == names


def test_names_with_commas_stay_whole_in_a_cluster(app):
    names = ["Insula, front", "Insula, back", "Pons"]
    rows = "index\tname\tnetwork\n1\tInsula, front\tA\n2\tInsula, back\tA\n3\tPons\tB\n"
    write(app.source / "atlas-Toy_dseg.tsv", rows)
    for person in range(1, 9):
        for session, memory in (("a", 0.9), ("b", 0.2)):
            series = red_series([person, ord(session)], 200, names, memory)
            series["Pons"] = red_series([person, ord(session), 1], 200, ["Pons"])
            add_series(app.source, f"sub-0{person}_ses-{session}_task-rest", series)
    app.participant(analyses=["pdcm"])
    app.group()
    assert 'spectrum in "Insula, front", "Insula, back"' in app.findings().finding[0]
    clusters = app.table("*pdcm_clusters.tsv").query("n_regions == 2")
    assert set(clusters.regions) == {'"Insula, front","Insula, back"'}
    shown = _cluster_table(clusters).frame
    assert set(shown.regions) == {'"Insula, front", "Insula, back"'}


def undrawn_in(label):
    with style.drawing() as undrawn:
        figure, (axes,) = style.panels(1, 1, 1)
        axes.set_title(label)
        figure.draw_without_rendering()
    return undrawn


def test_chinese_is_drawn_where_a_font_has_it():
    if not {"Droid Sans Fallback", "WenQuanYi Micro Hei"} & set(font_manager.get_font_names()):
        pytest.skip("no font for Chinese is installed")
    assert undrawn_in("丘脑 thalamus") == set()


def test_characters_without_a_font_are_named_in_the_report(app, monkeypatch):
    monkeypatch.setattr(style, "_OTHER_SCRIPTS", ())
    add_series(app.source, "sub-01_task-rest", red_series(0, regions=["岛叶", "Pons", "Vermis"]))
    app.participant("--nodes", "all", "--all-figures", analyses=["correlation"], reports=True)
    assert "No font was found for 叶, 岛" in (app.output / "sub-01.html").read_text()


def test_a_few_names_like_aals_make_no_networks():
    like_aal = ["Thalamus_r", "Amygdala_r"]
    assert describe([*like_aal, "FP_r", "IC_r", "SFG_r"])["network"].isna().all()
    assert list(describe([*like_aal, "FP_r"])["network"].dropna()) == ["Subcortical", "Limbic"]
