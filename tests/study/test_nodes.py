from tests.studies import (
    REGIONS,
    add_series,
    red_series,
    write,
)


def test_a_file_names_nodes_and_connections(app, tmp_path):
    add_series(app.source, "sub-01_task-rest", red_series(0).assign(RH_Vis_1=0))
    text = (
        '[nodes]\nleft = "LH_Vis_*"\nV = ["RH_Vis_2"]\nDMN = "Default"\nconnections = '
        '["left -> DMN"]\n'
    )
    nodes = write(tmp_path / "nodes.toml", text)
    app.participant("--nodes", nodes, analyses=["network"])
    assert app.sidecar("*params.tsv")["Nodes"]["DMN"] == REGIONS[4:]
    assert app.table("*params.tsv").query("source != target").source.tolist() == ["left"]
    for old, new, status, message in [
        ("RH_Vis_2", "RH_Vis_1", 1, "No usable region is left for V"),
        ("RH_Vis_2", "Pons", 1, "nodes.V has 'Pons'"),
        ("-> DMN", "to DMN", 2, "connections has 'left to DMN'"),
    ]:
        assert message in app.participant(
            "--nodes", write(nodes, text.replace(old, new)), analyses=["network"], status=status
        )
