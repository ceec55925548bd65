import gzip
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from bids_dcm.cli import atlases
from bids_dcm.inputs.anatomy import network_cliques, touching
from bids_dcm.inputs.atlases import load_atlas
from bids_dcm.inputs.images import parcel_image
from bids_dcm.inputs.published import Schaefer
from bids_dcm.inputs.regions import describe
from tests.studies import REGIONS, SERIES, add_images, toy_anatomy, write

STEM = "schaefer_2018/Schaefer2018_100Parcels_7Networks_order"


@pytest.fixture
def publishers(tmp_path, monkeypatch):
    """Stand in for nilearn's download, and serve a TemplateFlow from this machine."""
    anatomy = toy_anatomy()
    image = anatomy.save(tmp_path / "toy").read_bytes()
    anatomy.labels[:] = anatomy.labels[::-1].copy()

    def fetch(*_, **__):
        write(
            tmp_path / f"nilearn/{STEM}.txt",
            "\n".join(f"{n} {name} 0" for n, name in enumerate(REGIONS, 1)),
        )
        (tmp_path / f"nilearn/{STEM}_FSLMNI152_2mm.nii.gz").write_bytes(
            anatomy.save(tmp_path / "fsl").read_bytes()
        )

    monkeypatch.setenv("NILEARN_DATA", str(tmp_path / "nilearn"))
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "site"))
    served = write(Schaefer(100)._fmriprep_file(), "")
    served.write_bytes(gzip.compress(gzip.decompress(image)))
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("nilearn.datasets.fetch_atlas_schaefer_2018", fetch)
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    ) as server:
        monkeypatch.setattr(
            "bids_dcm.inputs.published.TEMPLATEFLOW_URL", f"http://127.0.0.1:{server.server_port}"
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        server.shutdown()


def test_the_version_in_the_images_space_is_used_once_it_is_here(app, publishers):
    truth, _ = add_images(app.source)
    content = publishers.read_bytes()
    publishers.unlink()
    assert "Run bids-dcm-atlases to get the version that matches" in app.participant()
    publishers.write_bytes(content)
    assert atlases.main(["Schaefer100"]) == 0
    assert "is drawn in" not in app.participant()
    assert app.table(SERIES).corrwith(truth[2:].reset_index(drop=True)).min() > 0.75


def test_a_failed_download_names_the_file_and_the_command(app, monkeypatch):
    def offline(*_, **__):
        raise ConnectionError

    monkeypatch.setattr("nilearn.datasets.fetch_atlas_aal", offline)
    add_images(app.source)
    said = app.participant("--atlases", "AAL90", status=2)
    assert "aal_SPM12/aal/atlas/AAL.nii" in said and "bids-dcm-atlases AAL90" in said
    assert atlases.main(["AAL90"]) == atlases.main(["--list"]) == 1


def test_aal_has_lobes_and_schaefer_the_known_neighbours(real_atlases):
    aal, schaefer = (load_atlas(name, download=False) for name in ("AAL90", "Schaefer100"))
    regions = describe(list(aal.table.name))
    assert regions.hemisphere.tolist() == ["LH", "RH"] * 45
    assert regions.network.nunique(dropna=False) == 6
    path, _ = schaefer.image_for(None)
    parcels, _ = parcel_image(path, np.arange(1, 101))
    assert len(touching(parcels)) == 356


def test_cliques_stay_within_a_hemisphere():
    assert network_cliques(describe([*REGIONS[:4], "Pons"])).tolist() == [[0, 1], [2, 3]]
