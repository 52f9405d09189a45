import hashlib
import shutil
import threading
import zipfile
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from datamodules import PEMS, InputError, MetrLA, Metro
from datamodules.errors import TrafficWarning
from tests import public_files


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A folder, and the loopback address that it is served at."""
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    folder = tmp_path / "served"
    folder.mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield folder, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_verified_download_is_cached(served, monkeypatch):
    folder, address = served
    file = public_files.metro(folder)
    url = f"{address}/tensor.mat"
    source = replace(Metro.dataset.download, url=url, sha256=hashlib.sha256(file.read_bytes()).hexdigest())
    monkeypatch.setattr(Metro, "dataset", replace(Metro.dataset, download=source))
    assert len(Metro(download=True).load().sensors) == 5
    file.unlink()
    assert len(Metro().load().sensors) == 5


def test_a_wrong_checksum_leaves_nothing_behind(served, tmp_path):
    folder, address = served
    public_files.metro(folder)
    with pytest.raises(InputError, match="checksum is wrong.*save it as .*tensor.mat"):
        Metro(download=True, url=f"{address}/tensor.mat").load()
    assert not list((tmp_path / "cache").rglob("*.mat"))


def test_an_archive_is_unpacked_with_its_graph(served, tmp_path):
    folder, address = served
    (tmp_path / "files").mkdir()
    public_files.metr_la(tmp_path / "files")
    shutil.make_archive(folder / "all", "zip", tmp_path / "files")
    with pytest.warns(TrafficWarning, match="not hold the usual copy"):
        assert MetrLA(download=True, url=f"{address}/all.zip").load().graph is not None


def test_a_rank_never_sees_a_dataset_that_another_has_half_unpacked(served, tmp_path, monkeypatch):
    folder, address = served
    (tmp_path / "files").mkdir()
    public_files.pems(tmp_path / "files", 2)
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        archive.write(tmp_path / "files/PEMS08.npz", "PEMS03.npz")
        archive.write(tmp_path / "files/PEMS08.csv", "distances.csv")
    copy, seen = shutil.copyfileobj, []

    def load():
        return PEMS(name="PEMS03", path=str(tmp_path / "shared"), download=True, url=f"{address}/all.zip").load()

    def interrupted(source, target, *more):
        if getattr(target, "name", "").endswith(".npz"):  # the other rank comes while this file is open and empty
            monkeypatch.setattr(shutil, "copyfileobj", copy)
            seen.append(load())
        copy(source, target, *more)

    (tmp_path / "shared").mkdir()
    monkeypatch.setattr(shutil, "copyfileobj", interrupted)
    seen.append(load())
    assert [(len(data.sensors), data.graph is not None) for data in seen] == [(5, True)] * 2
    assert {path.name for path in (tmp_path / "shared").iterdir()} == {"pems03.zip", "PEMS03.npz", "distances.csv"}


@pytest.mark.parametrize("name", ["absent.zip", "page.zip"])
def test_a_failure_names_the_file_and_its_place(served, name):
    folder, address = served
    (folder / "page.zip").write_text("<html>Please log in</html>")
    with pytest.raises(InputError, match=f"fetch {address}/{name} yourself and save it as .*metr_la.zip"):
        MetrLA(download=True, url=f"{address}/{name}").load()
