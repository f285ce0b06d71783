"""Fetching data, against a server on loopback."""

import hashlib
import socket
import threading
import warnings
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

import aggdid as ad
from aggdid.data import _downloads
from aggdid.data._downloads import Source, fetch

CONTENT = b"year,sales\n2000,1\n"


@pytest.fixture
def publish(monkeypatch, tmp_path):
    """Give file.csv an address, with an empty cache and no data folder."""
    monkeypatch.delenv("AGGDID_DATA", raising=False)
    monkeypatch.delenv("AGGDID_OFFLINE", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")

    def at(port):
        source = Source(f"http://127.0.0.1:{port}/file.csv", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(_downloads, "SOURCES", {"file.csv": source})

    return at


@pytest.fixture
def server(publish):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.hits += 1
            self.send_response(self.server.status)
            self.end_headers()
            self.wfile.write(self.server.body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.hits, server.status, server.body = 0, 200, CONTENT
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        publish(server.server_port)
        yield server
        server.shutdown()


def test_downloads_once_and_repairs_the_cache(server):
    assert fetch("file.csv").read_bytes() == fetch("file.csv").read_bytes() == CONTENT
    assert server.hits == 1
    fetch("file.csv").write_bytes(b"damaged")
    assert fetch("file.csv").read_bytes() == CONTENT


def test_data_folder_comes_first_and_is_checked(server, monkeypatch, tmp_path):
    monkeypatch.setenv("AGGDID_DATA", str(tmp_path))
    (tmp_path / "file.csv").write_bytes(CONTENT)
    assert fetch("file.csv") == tmp_path / "file.csv"
    (tmp_path / "file.csv").write_bytes(b"edited")
    with pytest.raises(ad.DataUnavailableError, match="SHA-256"):
        fetch("file.csv")
    assert server.hits == 0


@pytest.mark.parametrize(("status", "body"), [(404, b""), (200, b"another file")])
def test_failure_gives_the_remedy(server, status, body, tmp_path):
    server.status, server.body = status, body
    with pytest.raises(ad.DataUnavailableError, match=r"http://127.0.0.1.* file.csv .*AGGDID_DATA"):
        fetch("file.csv")
    assert not (tmp_path / "cache" / "file.csv").exists()


def test_silent_server_times_out(publish, monkeypatch):
    monkeypatch.setattr(_downloads, "TIMEOUT", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        publish(silent.getsockname()[1])
        with pytest.raises(ad.DataUnavailableError, match="Timeout"):
            fetch("file.csv")


def test_offline_makes_no_request(server, monkeypatch):
    monkeypatch.setenv("AGGDID_OFFLINE", "1")
    with pytest.raises(ad.DataUnavailableError, match="AGGDID_OFFLINE"):
        fetch("file.csv")
    assert server.hits == 0


def test_the_r_file_is_read_without_a_warning_to_silence(monkeypatch, recwarn):
    rdata = pytest.importorskip("rdata")
    read_rda = rdata.read_rda
    filters = list(warnings.filters)

    def read_with_filters_untouched(*arguments, **options):
        assert warnings.filters == filters
        return read_rda(*arguments, **options)

    monkeypatch.setattr(rdata, "read_rda", read_with_filters_untouched)
    assert ad.datasets.democracy().outcomes.shape == (59, 23)
    assert not recwarn.list
