"""The flags that spread a job over several hosts."""

import os
import re
import socket
from typing import Any, NamedTuple

import jax
import numpy as np
from absl import flags

from lowpowar_jax._src.errors import InputError

FLAGS = flags.FLAGS
flags.disclaim_key_flags()  # They belong to the script that calls `define`, so its --help has them.

# Slurm and Open MPI jobs that share a machine take different ports, from the last 4,096.
_JOB_PORTS = range(61440, 65536)
_POD_PORT = 8483  # Beside the one that `jax.distributed` takes.


class _Cluster(NamedTuple):
    coordinator: str | None
    hosts: int | None
    host_index: int | None
    gpus: str | None = None  # This task's, among those that it can see. None is all of them.


def define() -> None:
    flags.DEFINE_string(
        "coordinator", None, "HOST:PORT of host 0. Without it, hosts are independent tasks."
    )
    flags.DEFINE_integer("hosts", None, "How many hosts or tasks run this command.", 1)
    flags.DEFINE_integer("host_index", None, "This one's number, from 0.", 0)
    flags.DEFINE_bool("detect_cluster", False, "Find the hosts: Slurm, Open MPI or a TPU pod.")
    flags.DEFINE_float("join_timeout", 300, "Seconds to wait for the other hosts to start.")


def arguments() -> dict[str, Any]:
    """Returns `generate`'s keywords, and limits JAX to this task's GPUs."""
    cluster = _Cluster(FLAGS.coordinator, FLAGS.hosts, FLAGS.host_index)
    if FLAGS.detect_cluster:
        if cluster != _Cluster(None, None, None):
            raise InputError("--detect_cluster replaces --coordinator, --hosts and --host_index")
        try:
            # Under `mpirun` within Slurm, the variables of Slurm count machines and not tasks.
            cluster = _from_open_mpi() or _from_slurm() or _from_jax()
        except (LookupError, OSError, RuntimeError, ValueError) as error:
            raise InputError(f"--detect_cluster: {type(error).__name__}: {error}") from error
        if cluster.coordinator is None:
            raise InputError("--detect_cluster: found no cluster; give --coordinator and the rest")
        # On host 0 itself, its name often resolves to a loopback address.
        everywhere = "[::]" if socket.has_dualstack_ipv6() else "0.0.0.0"
        port = cluster.coordinator.rpartition(":")[2]
        os.environ.setdefault("JAX_COORDINATOR_BIND_ADDRESS", f"{everywhere}:{port}")
    keywords = cluster._asdict()
    gpus = os.environ.get("JAX_LOCAL_DEVICE_IDS") or cluster.gpus
    if gpus and cluster.hosts:
        for setting in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
            jax.config.update(setting, gpus)
    del keywords["gpus"]
    return keywords | {"join_timeout": FLAGS.join_timeout}


def _from_slurm() -> _Cluster | None:
    names = "JOB_ID", "STEP_NODELIST", "NTASKS", "PROCID", "LOCALID"
    if not all(f"SLURM_{name}" in os.environ for name in names):
        return None
    job, nodes, count, index, local_index = (os.environ[f"SLURM_{name}"] for name in names)
    # The first of `node[007-012,015],login` is `node007`.
    first = re.sub(r"\[(\d+)[^]]*\]", r"\1", nodes).split(",")[0]
    # `4(x2),3` is four tasks on each of two nodes, and three on the next.
    layout = os.environ.get("SLURM_STEP_TASKS_PER_NODE") or count
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", layout)
    tasks_by_node = [int(tasks) for tasks, times in runs for _ in range(int(times or 1))]
    node = int(os.environ.get("SLURM_NODEID", 0)) if len(tasks_by_node) > 1 else 0
    address, hosts = _address(first, int(job)), int(count)
    # With `--gpus-per-task=[TYPE:]COUNT`, Slurm usually hides the other tasks' GPUs.
    if os.environ.get("SLURM_GPUS_PER_TASK", "").split(":")[-1] == str(_visible_gpu_count()):
        return _Cluster(address, hosts, int(index))
    return _Cluster(
        address, hosts, int(index), _share_of_gpus(int(local_index), tasks_by_node[node])
    )


def _from_open_mpi() -> _Cluster | None:
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return None
    # Before version 5, the job and the addresses of `mpirun`, as in `1531576320.0;tcp://10.0.0.1:34`.
    uri = os.environ.get("OMPI_MCA_orte_hnp_uri", "")  # noqa: SIM112
    # Since then, only its host and its process, as in `prterun-node7-29641@1`.
    namespace = os.environ.get("PMIX_NAMESPACE", "")
    if found := re.match(r"(\d+).*?(?:tcp://([^,:]+)|tcp6://\[([^],]+))", uri):
        address = _address(found[2] or f"[{found[3]}]", int(found[1]) // len(_JOB_PORTS))
    elif found := re.fullmatch(r"\w+-(.+)-(\d+)@\d+", namespace):
        address = _address(found[1], int(found[2]))
    elif not (address := os.environ.get("JAX_COORDINATOR_ADDRESS", "")):
        raise ValueError("Open MPI does not say where it started; set JAX_COORDINATOR_ADDRESS")
    count, index, local_index = (
        int(os.environ[f"OMPI_COMM_WORLD_{name}"]) for name in ("SIZE", "RANK", "LOCAL_RANK")
    )
    local_count = int(os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", count))
    return _Cluster(address, count, index, _share_of_gpus(local_index, local_count))


def _share_of_gpus(local_index: int, local_count: int) -> str | None:
    """Deals the visible GPUs out to a machine's tasks. Where they are too few, tasks share them."""
    if local_count == 1:
        return None
    visible = _visible_gpu_count() or local_count
    return ",".join(map(str, range(local_index % visible, visible, local_count)))


def _visible_gpu_count() -> int | None:
    """Reads the environment, because asking JAX would take memory on every GPU."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES") or os.environ.get("ROCR_VISIBLE_DEVICES")
    return len(listed.split(",")) if listed else None


def _from_jax() -> _Cluster:
    """Asks the backend. That of a TPU pod finds its other hosts by itself."""
    from jax.experimental import multihost_utils

    if "KUBERNETES_SERVICE_HOST" in os.environ and "TPU_WORKER_ID" not in os.environ:
        jax.distributed.initialize(initialization_timeout=round(FLAGS.join_timeout))
    if jax.process_count() == 1:
        is_cluster = jax.default_backend() == "tpu" or jax.distributed.is_initialized()
        return _Cluster(f"127.0.0.1:{_POD_PORT}" if is_cluster else None, 1, 0)
    own = np.frombuffer(socket.inet_aton(socket.gethostbyname(socket.gethostname())), np.uint8)
    first = socket.inet_ntoa(np.uint8(multihost_utils.broadcast_one_to_all(own)).tobytes())
    return _Cluster(f"{first}:{_POD_PORT}", jax.process_count(), jax.process_index())


def _address(host: str, job: int) -> str:
    port = os.environ.get("JAX_COORDINATOR_PORT") or _JOB_PORTS[job % len(_JOB_PORTS)]
    return os.environ.get("JAX_COORDINATOR_ADDRESS") or f"{host}:{port}"
