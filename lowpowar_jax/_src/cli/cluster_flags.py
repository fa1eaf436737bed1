"""The flags that spread a job over several hosts."""

import os
import socket
from typing import Any

import jax
from absl import flags

from lowpowar_jax._src.errors import InputError

FLAGS = flags.FLAGS


def define() -> None:
    flags.DEFINE_string("coordinator", None, "HOST:PORT of host 0, for several hosts.")
    flags.DEFINE_integer("hosts", None, "How many hosts run this command.", 1)
    flags.DEFINE_integer("host_index", None, "This host's number, from 0.", 0)
    flags.DEFINE_bool("detect_cluster", False, "Let JAX find the hosts: Cloud TPU or Slurm.")
    flags.DEFINE_float("join_timeout", 300, "Seconds to wait for the other hosts to start.")


def arguments() -> dict[str, Any]:
    """Returns `generate`'s keywords, and limits JAX to this task's GPUs."""
    place = FLAGS.coordinator, FLAGS.hosts, FLAGS.host_index
    gpus = os.environ.get("JAX_LOCAL_DEVICE_IDS")
    if FLAGS.detect_cluster:
        if place != (None, None, None):
            raise InputError("--detect_cluster replaces --coordinator, --hosts and --host_index")
        place, detected = _detect()
        gpus = gpus or ",".join(map(str, detected or ()))
    if gpus and place[0]:
        for setting in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
            jax.config.update(setting, gpus)
    names = "coordinator", "hosts", "host_index", "join_timeout"
    return dict(zip(names, (*place, FLAGS.join_timeout), strict=True))


def _detect() -> tuple[tuple[Any, Any, Any], Any]:
    # JAX offers this only as part of `jax.distributed.initialize`.
    from jax._src.clusters import ClusterEnv

    known = os.environ.get("JAX_COORDINATOR_ADDRESS")
    try:
        address, hosts, index, gpus = ClusterEnv.auto_detect_unset_distributed_params(
            known, None, None, None, None, FLAGS.join_timeout
        )
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"--detect_cluster: {error}") from error
    if address is None or hosts is None:
        raise InputError("--detect_cluster: found no cluster; give --coordinator and the rest")
    # On host 0 itself, its name often resolves to a loopback address.
    everywhere = "[::]" if socket.has_dualstack_ipv6() else "0.0.0.0"
    os.environ.setdefault("JAX_COORDINATOR_BIND_ADDRESS", f"{everywhere}:{address.split(':')[-1]}")
    return (address, hosts, index), gpus
