"""Hosts that share one teacher set. Each keeps a connection to host 0, on which they meet.

No arrays pass between hosts, so they need nothing from `jax.distributed`, whose waits cannot be
interrupted and whose failures abort the process.
"""

import contextlib
import os
import re
import socket
import time
from collections.abc import Iterator
from concurrent import futures
from typing import TypeVar

from lowpowar_jax._src.errors import InputError

_T = TypeVar("_T")
_POLL_SECONDS = 0.05
_GREETING, _GREETING_BYTES = "lowpowar host {} of {}", 64
# A machine that vanishes closes no connection. These notice it within a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 20, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 4, "TCP_USER_TIMEOUT": 60_000}


class Team:
    """One host's view of the others. Its waits raise `InputError` as soon as one has stopped."""

    def __init__(self, index: int, count: int) -> None:
        self.index, self.count = index, count
        self.peers: dict[int, socket.socket] = {}
        self._arrived: set[int] = set()

    def meet(self) -> None:
        """Returns once every host has come here, however far apart they arrive."""
        if self.index > 0:
            self._signal()
        while self.poll() < len(self.peers):
            time.sleep(_POLL_SECONDS)
        self._arrived.clear()
        if self.index == 0:
            self._signal()

    def result(self, future: futures.Future[_T]) -> _T:
        while True:
            self.poll()
            if futures.wait([future], _POLL_SECONDS).done:
                return future.result()

    def poll(self) -> int:
        """Returns how many peers are waiting at the next meeting."""
        for index, connection in self.peers.items():
            try:
                is_alive = bool(connection.recv(1))
            except BlockingIOError:
                continue
            except OSError:
                is_alive = False
            if not is_alive:
                raise InputError(f"host {index} has stopped. Run the same command again to resume")
            self._arrived.add(index)
        return len(self._arrived)

    def _signal(self) -> None:
        for connection in self.peers.values():
            with contextlib.suppress(OSError):  # The next poll says who has stopped.
                connection.send(b".")


def check(coordinator: str | None, hosts: int | None, index: int | None) -> None:
    if coordinator is not None:
        _address(coordinator, "coordinator")
    if hosts is None or index is None:
        if (coordinator, hosts, index) != (None, None, None):
            raise InputError("hosts and host_index go together, and coordinator needs both")
    elif not 0 <= index < hosts:
        raise InputError(f"host_index must be from 0 to {hosts - 1}, not {index}")


@contextlib.contextmanager
def joined(coordinator: str | None, hosts: int, index: int, seconds: float) -> Iterator[Team]:
    """Yields once every host has joined. With no coordinator, nobody is waited for."""
    team = Team(index, hosts)
    try:
        if coordinator is not None and hosts > 1:
            try:
                (_call if index else _gather)(team, coordinator, time.monotonic() + seconds)
            except OSError as error:
                cause = f"{error} within {seconds:g} s" if error.errno is None else error.strerror
                raise InputError(f"coordinator={coordinator}: cannot join: {cause}") from error
        yield team
    finally:
        for connection in team.peers.values():
            connection.close()


def _gather(team: Team, coordinator: str, deadline: float) -> None:
    variable = "JAX_COORDINATOR_BIND_ADDRESS"
    host, port = _address(os.environ.get(variable, coordinator), variable)
    family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
    with socket.create_server(
        (host, port), family=family, backlog=team.count + 16, dualstack_ipv6=host == "::"
    ) as server:
        server.settimeout(_POLL_SECONDS)
        while absent := set(range(1, team.count)) - set(team.peers):
            if time.monotonic() > deadline:
                raise TimeoutError(f"host {min(absent)} did not arrive")
            team.poll()
            with contextlib.suppress(TimeoutError), contextlib.ExitStack() as stack:
                connection = stack.enter_context(server.accept()[0])
                if greeting := _greeting(connection, 2.0):  # Otherwise, a stranger.
                    if greeting[1] != team.count or greeting[0] not in absent:
                        raise InputError(
                            f"coordinator={coordinator}: host {greeting[0]} of {greeting[1]} "
                            f"called. Give each host hosts={team.count} and its own host_index"
                        )
                    _keep(team, greeting[0], connection)
                    stack.pop_all()
    for connection in team.peers.values():
        _greet(team, connection)


def _call(team: Team, coordinator: str, deadline: float) -> None:
    while not team.peers:
        try:
            team.peers[0] = socket.create_connection(_address(coordinator, "coordinator"), 2.0)
        except OSError as error:  # Host 0 may not have started yet.
            if time.monotonic() > deadline:
                raise TimeoutError(f"host 0 did not answer ({error.strerror or error})") from error
            time.sleep(5 * _POLL_SECONDS)
    _greet(team, team.peers[0])
    if _greeting(team.peers[0], max(deadline - time.monotonic(), 2.0)) != (0, team.count):
        if time.monotonic() > deadline:
            raise TimeoutError("not every host arrived")
        raise InputError(f"coordinator={coordinator}: cannot join: host 0 stopped or refused")
    _keep(team, 0, team.peers[0])


def _greet(team: Team, connection: socket.socket) -> None:
    connection.sendall(_GREETING.format(team.index, team.count).ljust(_GREETING_BYTES).encode())


def _greeting(connection: socket.socket, seconds: float) -> tuple[int, int] | None:
    """Returns the other end's index and number of hosts, or None if it is no host."""
    connection.settimeout(seconds)
    said = b""
    with contextlib.suppress(OSError):
        while len(said) < _GREETING_BYTES and (
            more := connection.recv(_GREETING_BYTES - len(said))
        ):
            said += more
    numbers = re.match(_GREETING.format("([0-9]+)", "([0-9]+) ").encode(), said)
    return (int(numbers[1]), int(numbers[2])) if numbers else None


def _keep(team: Team, index: int, connection: socket.socket) -> None:
    team.peers[index] = connection
    connection.setblocking(False)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


def _address(text: str, name: str) -> tuple[str, int]:
    parts = re.fullmatch(
        r"((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|\[[\w:.%]{2,63}\]):([0-9]{1,5})", str(text)
    )
    if not (parts and 0 < int(parts[2]) < 65536):
        raise InputError(f"{name} must be HOST:PORT, not {text!r}")
    return parts[1].strip("[]"), int(parts[2])
