"""Hosts that share one teacher set. They meet when they start and when they end, and no more."""

import inspect
import os
import re
import signal
from collections.abc import Sequence
from typing import Any

import jax

from lowpowar_jax._src.errors import InputError

_LONGEST_WAIT_MS = 20 * 24 * 3600 * 1000


def check(coordinator: str | None, hosts: int | None, index: int | None, detect: bool) -> None:
    given = [value is not None for value in (coordinator, hosts, index)]
    if detect and any(given):
        raise InputError("--detect_cluster replaces --coordinator, --hosts and --host_index")
    if coordinator is None or hosts is None or index is None:
        if any(given):
            raise InputError("--coordinator, --hosts and --host_index go together")
        return
    port = re.fullmatch(r"[^/\s]+:([0-9]{1,5})", coordinator)
    if not (port and 0 < int(port[1]) < 65536):
        raise InputError(f"--coordinator must be HOST:PORT, not {coordinator!r}")
    if not 0 <= index < hosts:
        raise InputError(f"--host_index must be from 0 to {hosts - 1}, not {index}")


def join(coordinator: str | None, hosts: int | None, index: int | None, detect: bool) -> None:
    """Returns once every host has joined. A host on its own opens no connection."""
    if coordinator is None and not detect:
        return
    # No arrays pass between hosts, and the preemption service would swallow SIGTERM.
    jax.config.update("jax_cpu_collectives_implementation", None)
    if "jax_enable_preemption_service" in jax.config.values:
        jax.config.update("jax_enable_preemption_service", False)
    on_termination = signal.getsignal(signal.SIGTERM)
    newer: dict[str, Any] = {}
    if "shutdown_timeout_seconds" in inspect.signature(jax.distributed.initialize).parameters:
        newer["shutdown_timeout_seconds"] = 30
    try:
        jax.distributed.initialize(
            coordinator,
            hosts,
            index,
            cluster_detection_method=None if detect else "deactivate",
            # JAX's default is to listen on every interface.
            coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", coordinator),
            **newer,
        )
    except (ValueError, RuntimeError) as error:
        flag = "--detect_cluster" if detect else f"--coordinator={coordinator}"
        raise InputError(f"{flag}: cannot join the other hosts: {error}") from error
    signal.signal(signal.SIGTERM, on_termination)  # JAX 0.7 always starts that service.


def share(names: Sequence[str]) -> Sequence[str]:
    """Returns this host's images. The split ignores what is finished, so it needs no agreement."""
    return names[jax.process_index() :: jax.process_count()]


def wait_for_all() -> None:
    """Returns once every host has done its share, however far apart they finish."""
    if jax.process_count() > 1:
        from orbax.checkpoint import multihost

        multihost.get_barrier_sync_fn()(key="teacher_set", timeout_ms=_LONGEST_WAIT_MS)
