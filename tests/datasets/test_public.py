import numpy as np
import pytest

import geoinv as gi


def test_every_registered_file_matches_its_hash(public):
    for name in gi.datasets.names():
        assert gi.datasets.fetch(name) == public / name


def test_surveys_and_models_read_to_their_published_figures(public):
    raglan, laguna = gi.datasets.raglan(), gi.datasets.laguna_del_maule()
    assert (len(raglan), raglan.field, len(laguna)) == (1638, gi.Field(60000, 83, -32), 191)
    mesh = gi.io.read_mesh(public / "raglan/mesh.msh")
    model = gi.io.read_model(public / "raglan/maginv3d.sus", mesh)
    k, j, i = np.unravel_index(model.argmax(), mesh.shape)
    assert (mesh.centres[0][i], mesh.centres[1][j], mesh.centres[2][k]) == (3350, 40250, -350)
    mesh = gi.io.read_mesh(public / "laguna-del-maule/craig_chile.msh")
    model = gi.io.read_model(public / "laguna-del-maule/Lpout.mod", mesh, property="density")
    assert mesh.volumes[model < -550].sum() == pytest.approx(28.3e9, rel=0.01)


def test_a_changed_local_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "raglan").mkdir()
    (tmp_path / "raglan/obs.mag").write_text("changed")
    monkeypatch.setenv("GEOINV_DATA_DIR", str(tmp_path))
    with pytest.raises(gi.InputError, match="differs"):
        gi.datasets.raglan()


def test_a_download_asks_for_the_address_and_hash(tmp_path, monkeypatch):
    asked = []
    monkeypatch.delenv("GEOINV_DATA_DIR", raising=False)
    monkeypatch.setattr("pooch.retrieve", lambda *arguments: asked.append(arguments) or tmp_path)
    gi.datasets.fetch("raglan/obs.mag")
    assert asked[0][0].endswith("7d5a03/data/Raglan_1997/obs.mag")
    assert asked[0][1].startswith("5c5404b3")
