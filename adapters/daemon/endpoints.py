"""ZeroMQ endpoints as text. Light enough for `--help` to import."""

from dataclasses import dataclass
from ipaddress import ip_address

DEFAULT_INPUT = "tcp://127.0.0.1:5555"
DEFAULT_OUTPUT = "tcp://127.0.0.1:5556"


@dataclass(frozen=True)
class Endpoints:
    """Where a running daemon's sockets are, with any port that was given as `*` filled in."""

    inputs: tuple[str, ...]
    output: str | None
    http: str | None = None
    """The page's URL."""


def is_local(endpoint: str) -> bool:
    """Whether traffic on this endpoint stays on this machine."""
    transport, _, address = endpoint.partition("://")
    if transport in ("ipc", "inproc"):
        return True
    return is_loopback(address.rpartition(";")[2].rpartition(":")[0].strip("[]"))


def is_loopback(host: str) -> bool:
    return host in ("localhost", "lo", "lo0") or is_loopback_address(host)


def is_loopback_address(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return False
