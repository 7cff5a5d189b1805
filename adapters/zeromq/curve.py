"""CURVE keys. The daemon is the CURVE server on all its sockets, whichever side binds."""

import logging
import struct
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth import load_certificate
from zmq.utils import z85

from ..daemon.settings import SettingsError
from ..text import ThrottledLog

_KEY_LENGTH = 40  # in Z85


def secret_key(file: str | Path) -> bytes:
    secret = _load(file)[1]
    if secret is None or not _is_key(secret):
        raise SettingsError(f"{file} holds no secret key: give the .key_secret file")
    return secret


def public_key(key_or_file: str) -> bytes:
    """From its 40 characters, or from a certificate file."""
    key = key_or_file.encode(errors="replace")
    if not _is_key(key) or Path(key_or_file).exists():
        key = _load(key_or_file)[0]
    if not _is_key(key):
        raise SettingsError(f"{key_or_file} holds no valid public key")
    return key


def _load(file: str | Path) -> tuple[bytes, bytes | None]:
    try:
        return load_certificate(file)
    except (OSError, ValueError, IndexError):
        raise SettingsError(f"cannot read a CURVE certificate from {file}") from None


def _is_key(text: bytes) -> bool:
    try:
        return len(text) == _KEY_LENGTH and bool(z85.decode(text))
    except (KeyError, ValueError, struct.error):
        return False


class AllowedKeys:
    """What pyzmq's authenticator asks about each peer. Without one, CURVE lets in any key."""

    def __init__(self, allow: list[str]) -> None:
        self._keys = {public_key(entry) for entry in allow}
        self._log = ThrottledLog(logging.getLogger(__name__))

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._keys:
            self._log.warn(f"turned away a peer whose key is not in `allow`: {key.decode()}")
        return key in self._keys


@dataclass(frozen=True, repr=False)
class ClientKeys:
    """What a producer or a consumer needs to reach a daemon that uses CURVE."""

    secret: bytes
    server: bytes

    def apply(self, socket: zmq.Socket[bytes]) -> None:
        socket.setsockopt(zmq.CURVE_SECRETKEY, self.secret)
        socket.setsockopt(zmq.CURVE_PUBLICKEY, zmq.curve_public(self.secret))
        socket.setsockopt(zmq.CURVE_SERVERKEY, self.server)
