"""The command that fetches the public files, against a mirror on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import pytest

COMMIT = "0123456789abcdef0123456789abcdef01234567"
SCAN = b"gate (mV),current (nA)\n0,1\n1,2\n"


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A server of the bytes in `files`, by path, which notes what it is `asked`."""
    files, asked = {}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(unquote(self.path))
            if asked[-1] not in files:
                return self.send_error(404)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(files[asked[-1]])

        def log_message(self, *line):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SPINGYM_NATIVE_FILES", str(tmp_path / "cache"))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        yield SimpleNamespace(files=files, asked=asked, url=url, cache=tmp_path / "cache")
        server.shutdown()


@pytest.fixture
def fetch_two(mirror, fetcher, tmp_path):
    """Run the command on a listing of two files, which the mirror has."""
    lines = ["[[sources]]", 'repository = "lab/chip"', 'licence = "MIT"', 'credit = "A lab"']
    for name in ("first scan.csv", "second.csv"):
        lines += ["[[sources.files]]", f'name = "lab/{name}"', f'commit = "{COMMIT}"', f'path = "data/{name}"']
        lines += [f'sha256 = "{hashlib.sha256(SCAN).hexdigest()}"']
        mirror.files[f"/lab/chip/{COMMIT}/data/{name}"] = SCAN
    listing = tmp_path / "files.toml"
    listing.write_text("\n".join(lines), encoding="utf-8")
    return lambda: fetcher.main(["--mirror", mirror.url, "--listing", str(listing)])


def test_files_are_fetched_once_and_credited(mirror, fetch_two, capsys):
    assert fetch_two() == 0
    assert fetch_two() == 0
    assert [file.read_bytes() for file in (mirror.cache / "lab").iterdir()] == [SCAN, SCAN]
    assert len(mirror.asked) == 2
    assert "lab/chip (MIT): A lab" in capsys.readouterr().out


def test_a_damaged_copy_is_fetched_again(mirror, fetch_two):
    fetch_two()
    (mirror.cache / "lab/second.csv").write_bytes(SCAN[:9])
    assert fetch_two() == 0
    assert (mirror.cache / "lab/second.csv").read_bytes() == SCAN


@pytest.mark.parametrize(("served", "message"), [(b"another file", "wrong checksum"), (None, "404")])
def test_a_wrong_or_missing_file_is_named_and_the_rest_are_kept(mirror, fetch_two, capsys, served, message):
    path = f"/lab/chip/{COMMIT}/data/first scan.csv"
    mirror.files[path] = served
    if served is None:
        del mirror.files[path]
    assert fetch_two() == 1
    assert [file.name for file in (mirror.cache / "lab").iterdir()] == ["second.csv"]
    complaint = capsys.readouterr().err
    assert "first%20scan.csv" in complaint
    assert message in complaint


def test_the_listing_gives_every_public_file_of_the_measured_data(mirror, fetcher, data, manifest):
    entries = [each for name, each in manifest.items() if each["type"] == "native" and "/constructed/" not in name]
    for entry in entries:
        path = f"/{entry['source_repo']}/{entry['commit']}/{entry['source_path']}"
        mirror.files[path] = (data / entry["file"]).read_bytes()
    assert fetcher.main(["--mirror", mirror.url]) == 0
    fetched = [file for file in mirror.cache.rglob("*") if file.is_file()]
    assert len(fetched) == sum(len(source["files"]) for source in fetcher.sources()) >= 29
    for file in fetched:
        assert file.read_bytes() == (data / "native" / file.relative_to(mirror.cache)).read_bytes()
