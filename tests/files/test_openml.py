"""`openml:ID`, against a server on loopback that answers as OpenML's API does."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from helpers import ask, cli, panel, refused
from sklearn.datasets import _openml

from credit_bench.config.suite import load_suite

FIRMS = panel(200)[["leverage", "default"]].dropna()
ARFF = "@RELATION r\n@ATTRIBUTE leverage NUMERIC\n@ATTRIBUTE bust {No,Yes}\n@DATA\n" + "".join(
    f"{leverage},{'Yes' if default else 'No'}\n" for leverage, default in FIRMS.to_numpy()
)


def feature(index, name, kind, **more):
    flags = dict.fromkeys(["is_target", "is_ignore", "is_row_identifier"], "false")
    return (
        {"index": str(index), "name": name, "data_type": kind, "number_of_missing_values": "0"}
        | flags
        | more
    )


def replies(address):
    description = {
        "id": "7",
        "name": "firms",
        "version": "1",
        "format": "ARFF",
        "status": "active",
        "description": "Simulated",
        "url": f"{address}/data/v1/download/7/firms.arff",
        "file_id": "7",
        "md5_checksum": hashlib.md5(ARFF.encode()).hexdigest(),
    }
    features = [feature(0, "leverage", "numeric"), feature(1, "bust", "nominal", is_target="true")]
    return {
        "/api/v1/json/data/7": json.dumps({"data_set_description": description}),
        "/api/v1/json/data/features/7": json.dumps({"data_features": {"feature": features}}),
        "/api/v1/json/data/qualities/7": json.dumps({"data_qualities": {"quality": []}}),
        "/data/v1/download/7/firms.arff": ARFF,
    }


@pytest.fixture
def site(fresh_desk, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = replies(address).get(self.path)
            self.send_response(200 if body else 412)
            self.end_headers()
            self.wfile.write((body or "").encode())

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    address = f"http://127.0.0.1:{server.server_port}"
    for name in ("_DATA_INFO", "_DATA_FEATURES", "_DATA_QUALITIES"):
        monkeypatch.setattr(
            _openml, name, f"{address}/api/{getattr(_openml, name).split('/api/')[1]}"
        )
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(fresh_desk.folder / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.mark.slow
def test_a_public_set_is_fetched_once_and_names_its_own_target(site):
    found = ask("run", "--data=openml:7", "--models=logit")
    assert (found["name"], found["rows"], found["defaults"]) == (
        "openml-7",
        len(FIRMS),
        FIRMS["default"].sum(),
    )
    assert "Check the number" in refused("run", "--data=openml:8")
    assert "Give its number" in refused("run", "--data=openml:german")
    site.shutdown()
    site.server_close()
    assert ask("profile", "openml:7")["rows"] == len(FIRMS)
    away = cli("run", "--data=openml:9")
    assert away.code == 1 and "OpenML cannot be reached" in away.err


def test_the_bundled_suite_lists_five_sets():
    paths = {each.data.path for each in load_suite(Path("openml"), {}).benchmarks}
    assert paths == {f"openml:{number}" for number in (46918, 46919, 46929, 46962)}
