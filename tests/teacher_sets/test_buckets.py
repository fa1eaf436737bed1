"""Buckets, through their real clients and emulators on the loopback address.

Every client gets its endpoint and dummy keys, so that it looks nowhere else.
"""

import base64
import contextlib
import http.server
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import types
from pathlib import Path

import fsspec
import numpy as np
import pytest

from lowpowar_jax import InputError, teacher_set
from lowpowar_jax._src.teacher_sets import paths
from tests import scripts

KEY = base64.b64encode(b"dummy").decode()
DRIVERS = {"gs": "gcsfs", "s3": "s3fs", "az": "adlfs"}


@pytest.fixture
def point(monkeypatch, tmp_path):
    """Returns a function that points a scheme's client at a local port, and returns the client."""
    monkeypatch.chdir(tmp_path)
    for name in os.environ:
        if name.upper().startswith(("AWS_", "AZURE_", "GOOGLE_")) or name.lower().endswith(
            "_proxy"
        ):
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)

    def point(scheme, port):
        # An older gcsfs may look for a bucket's kind elsewhere than at its endpoint.
        pytest.importorskip(DRIVERS[scheme], minversion="2026.12" if scheme == "gs" else None)
        url = f"http://127.0.0.1:{port}"
        options = {
            "gs": {"endpoint_url": url, "token": "anon", "project": "dummy"},
            "s3": {"endpoint_url": url, "key": "dummy", "secret": "dummy"},
            "az": {
                "connection_string": "DefaultEndpointsProtocol=http;AccountName=dummy;"
                f"AccountKey={KEY};BlobEndpoint={url}/dummy;"
            },
        }[scheme]
        driver = fsspec.get_filesystem_class(scheme)
        for protocol in np.atleast_1d(driver.protocol).tolist():
            monkeypatch.setitem(fsspec.config.conf, protocol, options)
        return fsspec.filesystem(scheme, use_listings_cache=False)

    return point


@contextlib.contextmanager
def running(server):
    server.start()
    try:
        yield
    finally:
        server.stop()


def s3(port):
    emulator = pytest.importorskip("moto.server")
    return running(emulator.ThreadedMotoServer("127.0.0.1", port, verbose=False))


def gs(port):
    emulator = pytest.importorskip("gcp_storage_emulator.server")
    return running(emulator.create_server("127.0.0.1", port, in_memory=True))


@contextlib.contextmanager
def az(port):
    if not shutil.which("azurite-blob"):
        pytest.skip("needs Azurite: npm install --global azurite")
    flags = "--disableTelemetry --inMemoryPersistence --skipApiVersionCheck --silent"
    command = ["azurite-blob", "--blobHost", "127.0.0.1", "--blobPort", str(port), *flags.split()]
    environment = os.environ | {"AZURITE_ACCOUNTS": f"dummy:{KEY}"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert any("listens on" in line for line in server.stdout)
            yield
        finally:
            server.kill()


def make_folder(scheme, client, name):
    """Does what a cloud's console does."""
    if scheme == "gs":
        upload = sys.modules["gcsfs.core"].simple_upload
        fsspec.asyn.sync(client.loop, upload, client, "bucket", f"{name}/", b"")
        assert f"bucket/{name}/" in client.find("bucket")
    elif scheme == "s3":
        client.call_s3("put_object", Bucket="bucket", Key=f"{name}/")


@pytest.mark.parametrize("emulator", [gs, s3, az])
def test_a_set_is_made_resumed_and_read_in_a_bucket(
    emulator, point, port, generate, replay, images, monkeypatch
):
    scheme = emulator.__name__
    client, top = point(scheme, port), f"{scheme}://bucket"
    with emulator(port):
        client.mkdir("bucket")
        for folder in ("set", "in", "in/empty.png"):
            make_folder(scheme, client, folder)
        client.pipe_file("bucket/set2/neighbour.txt", b"text")
        names = ("a.png", "old/b [1] 100%+é.png", "old/c#1.png")
        for red, name in enumerate(names):
            client.pipe_file(f"bucket/in/{name}", (images / f"{red}.png").read_bytes())
        # `etils.epath` would take this for its back end.
        monkeypatch.setitem(sys.modules, "tensorflow", types.ModuleType("tensorflow"))

        assert generate(f"{top}/in/", f"{top}/set", limit=2).names == names[:2]
        client.pipe_file("bucket/in/new.png", (images / "1.png").read_bytes())
        client.rm_file(f"bucket/in/{names[1]}")
        generate(f"{top}/in", f"{top}/set/")
        stored = teacher_set.open(f"{top}/set")
        assert stored.names == stored.usable_names() == ("a.png", "new.png", "old/c#1.png")
        assert [stored.source(name)[24, 24, 0] for name in stored.names] == [0, 1, 2]
        assert sorted(replay.solved) == [0, 1, 2]
        assert json.loads(client.cat_file("bucket/set/manifest.json"))["images"] == "../in"

        for index in (1, 0):
            generate(f"{top}/in", f"{top}/array", hosts=2, host_index=index)
        for name in ("summary.json", *(f"records/{name}.npz" for name in stored.names)):
            assert client.cat_file(f"bucket/array/{name}") == client.cat_file(f"bucket/set/{name}")

        with pytest.raises(InputError, match="is not a teacher set, and holds neighbour"):
            generate(images, f"{top}/set2")
        with pytest.raises(InputError, match="is not a teacher set: it has no"):
            teacher_set.open(f"{top}/absent")
        with pytest.raises(InputError, match=f"^{scheme}://absent/set"):
            generate(images, f"{scheme}://absent/set")
    assert os.listdir() == ["project"]


@pytest.mark.parametrize(("scheme", "status"), [("gs", 401), ("gs", 403), ("s3", 403), ("az", 403)])
def test_a_refusal_is_one_line_and_is_not_retried(scheme, status, point, port, images, monkeypatch):
    class Refusing(http.server.BaseHTTPRequestHandler):
        def refuse(self):
            body = b"<Error><Code>AccessDenied</Code>\n<Message>Keep out</Message></Error>"
            self.send_response(status)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body * (self.command != "HEAD"))

        do_GET = do_HEAD = refuse

        def log_message(self, *_):
            pass

    point(scheme, port)
    monkeypatch.setattr(
        paths, "time", types.SimpleNamespace(monotonic=lambda: 0, sleep=pytest.fail)
    )
    with http.server.HTTPServer(("127.0.0.1", port), Refusing) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        where = f"--images={images}", f"--output={scheme}://bucket/set"
        said = scripts.call("generate_teacher", *where, status=1).stderr
        server.shutdown()
    assert re.fullmatch(rf"error: {scheme}://bucket/set/manifest.json: cannot read: .+\n", said)


def test_passing_errors_are_retried_and_an_outage_loses_nothing(
    point, port, generate, replay, images, monkeypatch
):
    client, failures = point("gs", port), []
    monkeypatch.setattr(paths, "_RETRY_PAUSES", (0, 0, 0))

    def failing(client, key):
        def call(path, *arguments):
            if key in path and failures:
                raise sys.modules["gcsfs.retry"].HttpError(
                    {"code": failures.pop(), "message": "busy"}
                )
            return original(path, *arguments)

        original = getattr(client, "pipe_file" if key == ".npz" else "cat_file")
        return call

    with gs(port):
        client.mkdir("bucket")
        client.pipe_file("bucket/in/a.png", (images / "0.png").read_bytes())
        flaky = types.SimpleNamespace(
            find=client.find, pipe_file=failing(client, ".npz"), cat_file=client.cat_file
        )
        monkeypatch.setattr(fsspec, "filesystem", lambda *_, **__: flaky)
        failures += [503, 429, 500]
        assert generate("gs://bucket/in", "gs://bucket/set").names == ("a.png",) and not failures

        # An image or a record that cannot be fetched is neither gone nor damaged.
        for key in ("in/a.png", "records/a.png"):
            flaky.cat_file, failures[:] = failing(client, key), [503] * 4
            with pytest.raises(InputError, match=f"{key}.*: cannot read: busy, 503"):
                generate("gs://bucket/in", "gs://bucket/set")
        assert teacher_set.open("gs://bucket/set").usable_names() == ("a.png",)
    assert replay.solved == [0]


def test_bad_locations_are_explained(monkeypatch):
    def missing(*_, **__):
        raise ImportError

    monkeypatch.setattr(fsspec, "filesystem", missing)
    for path in ("s3://bucket/set", Path("s3://bucket/set")):
        with pytest.raises(InputError, match=r"^s3://bucket/set.*pip install s3fs"):
            teacher_set.open(path)
        with pytest.raises(InputError, match="--workdir must be a local folder"):
            paths.local(path, "--workdir")
    assert paths.local("runs/12:30", "--workdir") == Path("runs/12:30")
    with pytest.raises(InputError, match="must be a local path, or start with gs://"):
        teacher_set.open("unheard://bucket/set")
