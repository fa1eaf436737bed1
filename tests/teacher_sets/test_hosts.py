"""Several hosts, as threads on the loopback address. The script's tests have real processes."""

import os
import socket
import threading
import time
from concurrent import futures

import jax
import pytest
from jax.experimental import multihost_utils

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


SLURM = {"JOB_ID": "7", "STEP_NODELIST": "127.0.0.1", "NTASKS": "8", "PROCID": "6", "LOCALID": "2"}
SLURM = {f"SLURM_{name}": value for name, value in SLURM.items()}
MPI = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3", "OMPI_COMM_WORLD_LOCAL_RANK": "1"}
URI = "OMPI_MCA_orte_hnp_uri"
# As `mpirun` 5.0.11 sets them. The server is each machine's own, so it is no coordinator.
MPI_5 = MPI | {
    "OMPI_COMM_WORLD_LOCAL_SIZE": "2",
    "PMIX_NAMESPACE": "prterun-node-7-4098@1",
    "PMIX_SERVER_URI4": "prterun-node-7-4098@0.0;tcp4://127.0.0.1:54929",
}


def srun(tasks_per_node, visible, **more):
    """Task 6 of 8, on the second node."""
    more = {"STEP_TASKS_PER_NODE": tasks_per_node, "NODEID": "1", **more}
    return SLURM | {"CUDA_VISIBLE_DEVICES": visible} | {f"SLURM_{k}": v for k, v in more.items()}


@pytest.fixture
def detect(monkeypatch):
    """Returns what the script would ask `generate` for, in an environment. Nothing is contacted."""

    def record(*_, **options):
        raise InputError("{coordinator} {hosts} {host_index}".format(**options))

    def detect(environment, flags=("--detect_cluster",)):
        monkeypatch.setattr(os, "environ", dict(environment))
        said = scripts.call("generate_teacher", "--images=a", "--output=b", *flags, status=1).stderr
        return said.removeprefix("error: ").strip(), settings.get("jax_cuda_visible_devices")

    settings = {}
    monkeypatch.setattr(teacher_set, "generate", record)
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(jax.distributed, "initialize", lambda **_: pytest.fail("not Kubernetes"))
    monkeypatch.setattr(jax, "process_count", lambda: 1)
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    return detect


@pytest.mark.parametrize(
    ("environment", "place", "gpu"),
    [
        (SLURM, "127.0.0.1:61447 8 6", "2"),
        (SLURM | {"SLURM_STEP_NODELIST": "n[007-012,015],m[1-2]"}, "n007:61447 8 6", "2"),
        (SLURM | {"SLURM_STEP_NODELIST": "r[2-3]n[04,06]"}, "r2n04:61447 8 6", "2"),
        (SLURM | {"SLURM_STEP_NODELIST": "a-1,b[1,2]"}, "a-1:61447 8 6", "2"),
        (SLURM | {"JAX_COORDINATOR_PORT": "9"}, "127.0.0.1:9 8 6", "2"),
        (
            SLURM | {"JAX_COORDINATOR_ADDRESS": "h:9", "JAX_LOCAL_DEVICE_IDS": "4,5"},
            "h:9 8 6",
            "4,5",
        ),
        (SLURM | MPI | {URI: "8192.0;tcp://127.0.0.1,127.0.0.2:5"}, "127.0.0.1:61442 4 3", "1"),
        (MPI | {URI: "8192.0;tcp6://[::1,::2]:5"}, "[::1]:61442 4 3", "1"),
        (SLURM | MPI_5, "node-7:61442 4 3", "1"),
        (MPI_5 | {"CUDA_VISIBLE_DEVICES": "4,5,6,7"}, "node-7:61442 4 3", "1,3"),
        (MPI_5 | {"OMPI_COMM_WORLD_LOCAL_SIZE": "1"}, "node-7:61442 4 3", None),
        (MPI | {"JAX_COORDINATOR_ADDRESS": "h:9"}, "h:9 4 3", "1"),
        (srun("4(x2)", "0,1,2,3"), "127.0.0.1:61447 8 6", "2"),
        (srun("4(x2)", "0", GPUS_PER_TASK="1"), "127.0.0.1:61447 8 6", None),
        (srun("4(x2)", "0,1", GPUS_PER_TASK="a100:2"), "127.0.0.1:61447 8 6", None),
        (srun("4(x2)", "0,1,2,3", GPUS_PER_TASK="1"), "127.0.0.1:61447 8 6", "2"),  # Not bound.
        (srun("4(x2)", "3"), "127.0.0.1:61447 8 6", "0"),  # Bound by `--gpu-bind`.
        (srun("1(x8)", "0,1,2,3", LOCALID="0"), "127.0.0.1:61447 8 6", None),
        (srun("6,2", "0,1,2,3", LOCALID="0"), "127.0.0.1:61447 8 6", "0,2"),
    ],
)
def test_a_cluster_is_read_from_the_environment_only_on_request(detect, environment, place, gpu):
    assert detect(environment, flags=()) == ("None None None", None)
    assert detect(environment) == (place, gpu)


def test_elsewhere_the_backend_is_asked(detect, monkeypatch):
    assert "set JAX_COORDINATOR_ADDRESS" in detect(SLURM | MPI)[0]
    assert "found no cluster" in detect({})[0]
    assert detect(SLURM | {"SLURM_NTASKS": "many"})[0].startswith("--detect_cluster: ValueError")
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    assert detect({})[0] == "127.0.0.1:8483 1 0"
    monkeypatch.setattr(jax, "process_count", lambda: 4)
    monkeypatch.setattr(jax, "process_index", lambda: 2)
    monkeypatch.setattr(socket, "gethostbyname", lambda _: "127.0.0.3")
    monkeypatch.setattr(multihost_utils, "broadcast_one_to_all", lambda own: own - [0, 0, 0, 2])
    assert detect({"KUBERNETES_SERVICE_HOST": "", "TPU_WORKER_ID": "2"})[0] == "127.0.0.1:8483 4 2"
    started = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: started.append(options))
    assert detect({"KUBERNETES_SERVICE_HOST": ""})[0] == "127.0.0.1:8483 4 2"
    assert started == [{"initialization_timeout": 300}]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--hosts=2", "go together"),
        ("--coordinator=127.0.0.1:9", "coordinator needs both"),
        ("--hosts=2 --host_index=2", "--host_index must be from 0 to 1"),
        ("--coordinator=127.0.0.1 --hosts=2 --host_index=0", "--coordinator must be HOST:PORT"),
        ("--coordinator=127.0.0.1:9 --hosts=2 --host_index=2", "--host_index must be from 0 to 1"),
        ("--hosts=2 --detect_cluster", "replaces"),
    ],
)
def test_bad_host_flags_are_named(flags, message):
    done = scripts.call("generate_teacher", "--images=a", "--output=b", *flags.split(), status=1)
    assert message in done.stderr
