import bz2
import http.server
import threading

import pytest

from in_process import run_files
from mpidec import fetch
from mpidec.data.readers.catalogue import DATA_SETS, DataSet

GOOD = bz2.compress(b"1 1:1\n-1 2:1\n1 1:2 3:1\n")


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    class Handler(http.server.BaseHTTPRequestHandler):
        code, body, announced, requests, first = 200, GOOD, None, [], []

        def do_GET(self):
            self.requests.append(self.path)
            self.send_response(self.first.pop() if self.first else self.code)
            self.send_header("Location", "/moved")
            if self.announced != 0:
                self.send_header("Content-Length", str(self.announced or len(self.body)))
            self.end_headers()
            self.wfile.write(self.body)

        def log_message(self, *details):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setitem(DATA_SETS, "tiny", DataSet("binary/tiny.bz2", 3, 3))
        monkeypatch.setenv("MPIDEC_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("MPIDEC_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("mpidec.data.readers.download.PAUSES", (0, 0))
        yield Handler
        server.shutdown()


def test_a_set_is_fetched_once_and_trains_by_name(mirror, tmp_path, capsys):
    assert fetch.main(["tiny"]) == 0 and (tmp_path / "tiny.bz2").read_bytes() == GOOD
    printed = capsys.readouterr()
    assert printed.out.strip() == str(tmp_path / "tiny.bz2") and "100%" in printed.err
    assert fetch.main(["tiny"]) == 0 and run_files(data="tiny").summary["rows"] == 3
    assert mirror.requests == ["/binary/tiny.bz2"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"code": 404}, "404"),
        ({"announced": 9999}, "stopped after"),
        ({"body": GOOD[:-9]}, "truncated"),
        ({"body": b"<html>Please log in</html>"}, "not LIBSVM"),
        ({"body": b"1 1:1\n"}, "the catalogue says 3"),
    ],
)
def test_a_bad_download_leaves_the_cache_as_it_was(fault, message, mirror, tmp_path, capsys):
    fetch.main(["tiny"])
    for name, value in fault.items():
        setattr(mirror, name, value)
    assert fetch.main(["tiny", "--force"]) == 2 and message in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [GOOD]


def test_an_unknown_name_lists_the_choices(mirror, capsys):
    assert fetch.main(["a9b"]) == 2 and "a9a, " in capsys.readouterr().err and not mirror.requests


def test_a_busy_server_is_asked_again_and_a_move_is_followed(mirror):
    mirror.first = [308, 503]
    assert fetch.main(["tiny"]) == 0 and mirror.requests == ["/binary/tiny.bz2", "/binary/tiny.bz2", "/moved"]


def test_a_reply_cut_in_its_last_number_is_refused(mirror, tmp_path):
    mirror.body, mirror.announced = b"1 1:1\n-1 2:1\n1 1:2 3:1", 0
    assert fetch.main(["tiny"]) == 2 and not list(tmp_path.iterdir())
