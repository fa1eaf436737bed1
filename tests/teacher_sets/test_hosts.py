"""Several hosts, as threads on the loopback address. The script's tests have real processes."""

import os
import socket
import threading
import time
from concurrent import futures

import jax
import pytest

from lowpowar_jax import InputError, teacher_set
from lowpowar_jax._src.teacher_sets import set_summary
from tests import scripts

PATIENCE = 120


@pytest.fixture
def host(generate, port):
    with futures.ThreadPoolExecutor(3) as pool:

        def start(index, hosts, **options):
            place = {"coordinator": f"127.0.0.1:{port}", "hosts": hosts, "host_index": index}
            return pool.submit(generate, **place | {"join_timeout": PATIENCE} | options)

        yield start


def refusal(host):
    with pytest.raises(InputError) as error:
        host.result(PATIENCE)
    return str(error.value)


def test_hosts_share_the_work_and_wait_for_a_slow_summary(host, replay, monkeypatch, capsys):
    summarize, hosts = set_summary.summarize, []

    def slow(*arguments):
        assert not futures.wait(hosts, 0.3).done
        return summarize(*arguments)

    monkeypatch.setattr(set_summary, "summarize", slow)
    hosts += [host(index, 3, limit=8) for index in (2, 1, 0)]
    assert [len(each.result(PATIENCE).names) for each in hosts] == [8, 8, 8]
    assert sorted(replay.solved) == list(range(8))
    said = capsys.readouterr().err
    assert "host 0: 3 of 3" in said and "host 2: 2 of 2" in said


def test_a_host_that_fails_stops_the_others_even_in_mid_solve(host, replay, output, monkeypatch):
    release, solve = threading.Event(), type(replay).__call__

    def faulty(self, images):
        red = images[0][24, 24, 0]
        if red == 7:
            raise InputError("out of order")
        if red == 6:
            assert release.wait(PATIENCE)
        return solve(self, images)

    replay.threads = 2
    monkeypatch.setattr(type(replay), "__call__", faulty)
    said = [refusal(each) for each in [host(index, 3) for index in range(3)]]
    release.set()
    assert said[0].startswith("host 1 has stopped") and said[1] == "out of order"
    assert said[2].startswith("host 0 has stopped")
    assert {"1.png", "4.png"} <= set(teacher_set.open(output).usable_names())


def test_a_join_that_fails_says_why(host, port, output):
    assert "host 1 did not arrive within 0.1 s" in refusal(host(0, 2, join_timeout=0.1))
    assert "host 0 did not answer" in refusal(host(1, 2, join_timeout=0.1))
    with socket.create_server(("127.0.0.1", port)):
        assert "already in use" in refusal(host(0, 2))
    first, second = host(0, 2), host(1, 3)
    assert "host 1 of 3 called" in refusal(first) and "stopped or refused" in refusal(second)
    first, *twins = host(0, 3), host(1, 3), host(1, 3)
    assert "its own host_index" in refusal(first) and all(map(refusal, twins))
    assert not output.exists()


def test_a_caller_that_is_no_host_is_ignored(host, port):
    first, deadline = host(0, 2), time.monotonic() + PATIENCE
    while True:
        with socket.socket() as health_check:
            if not health_check.connect_ex(("127.0.0.1", port)):
                health_check.sendall(b"GET / HTTP/1.0\r\n\r\n")
                break
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert host(1, 2).result(PATIENCE).names == first.result(PATIENCE).names


def test_hosts_with_different_settings_are_refused(host):
    first, second = host(0, 2), host(1, 2, side=64)
    assert "side is 48 there and 64 here" in refusal(second) and "host 1" in refusal(first)


def test_a_cluster_is_looked_for_only_on_request(monkeypatch):
    calls, settings = [], {}

    def record(*_, **options):
        calls.append([options[name] for name in ("coordinator", "hosts", "host_index")])
        raise InputError("enough")

    slurm = {
        "JOB_ID": "7",
        "STEP_NODELIST": "127.0.0.1",
        "NTASKS": "8",
        "PROCID": "6",
        "LOCALID": "2",
    }
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": value for name, value in slurm.items()})
    monkeypatch.setattr(teacher_set, "generate", record)
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    scripts.call("generate_teacher", "--images=a", "--output=b", status=1)
    assert "jax_cuda_visible_devices" not in settings
    scripts.call("generate_teacher", "--images=a", "--output=b", "--detect_cluster", status=1)
    assert calls == [[None, None, None], ["127.0.0.1:61447", 8, 6]]
    assert settings["jax_cuda_visible_devices"] == "2"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--hosts=2 --host_index=0", "go together"),
        ("--coordinator=127.0.0.1 --hosts=2 --host_index=0", "--coordinator must be HOST:PORT"),
        ("--coordinator=127.0.0.1:9 --hosts=2 --host_index=2", "--host_index must be from 0 to 1"),
        ("--hosts=2 --detect_cluster", "replaces"),
    ],
)
def test_bad_host_flags_are_named(flags, message):
    done = scripts.call("generate_teacher", "--images=a", "--output=b", *flags.split(), status=1)
    assert message in done.stderr
