"""uvicorn, on a thread of its own."""

import logging
import os
import socket
import threading
from urllib.parse import urlsplit

import uvicorn

from ..daemon.endpoints import is_loopback
from ..daemon.hub import Hub
from ..daemon.settings import Settings, SettingsError, read_secret
from .access import Guard
from .app import make_app
from .archive import Archive
from .board import Board

TOKEN_VARIABLE = "ONLINE_BSI_HTTP_TOKEN"
_MOST_CONNECTIONS = 200
_logger = logging.getLogger(__name__)


class Server:
    def __init__(self, hub: Hub, settings: Settings) -> None:
        (host, port), token = _address(settings.http or ""), _token(settings)
        if not (token or is_loopback(host)):
            raise SettingsError(
                f"`http` off loopback needs a token: set `http_token_file` or ${TOKEN_VARIABLE}"
            )
        self.board = Board(hub, Archive(settings.state))
        app = Guard(make_app(self.board), [host, socket.gethostname(), *settings.http_hosts], token)
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._socket = socket.create_server((host, port), family=family)
        except OSError as error:
            raise SettingsError(f"cannot serve on {settings.http}: {error.strerror}") from None
        shown = f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self._socket.getsockname()[1]}/"
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level="error",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            limit_concurrency=_MOST_CONNECTIONS,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), daemon=True
        )
        self._thread.start()
        _logger.info("the page is at %s", self.url)

    def close(self) -> None:
        self._server.should_exit = self._server.force_exit = True
        self._thread.join(1.0)
        self._socket.close()
        self.board.close()


def _address(text: str) -> tuple[str, int]:
    try:
        url = urlsplit("//" + text.removeprefix("http://").replace(":*", ":0"))
        if url.hostname and url.port is not None:
            return url.hostname, url.port
    except ValueError:
        pass
    raise SettingsError(f"`http` must be HOST:PORT, such as 127.0.0.1:8080, not {text!r}")


def _token(settings: Settings) -> str | None:
    if settings.http_token_file is None:
        return os.environ.get(TOKEN_VARIABLE) or None
    if token := read_secret(settings.http_token_file, "http_token_file"):
        return token
    raise SettingsError("`http_token_file` is empty")
