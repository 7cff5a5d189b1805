"""The routes. All are read-only."""

import asyncio
import gzip
import importlib.util
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from starlette.applications import Starlette
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Route

from ..streams.bodies import encode
from .board import Board
from .metrics import Metrics

_STATIC = Path(__file__).parent / "static"
# A guess by `mimetypes` reads the Windows registry, which may call a script plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_FILES = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
_STALLED_SECONDS = 5.0
_FRESH = {"Cache-Control": "no-store"}


class _AnyText(PathConvertor):
    regex = "(?s:.*)"  # line breaks too


register_url_convertor("any_text", _AnyText())


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json", headers=_FRESH)


def _static(name: str) -> Response:
    """A browser must not keep these, or an upgrade could leave it with a mix of two versions."""
    if (path := _FILES.get(name)) is None:
        return PlainTextResponse("There is no such file.\n", 404)
    return FileResponse(path, headers=_FRESH, media_type=_TYPES[path.suffix])


def _chart_library() -> Path:
    """Found without importing plotly, which is slow and not needed."""
    if (package := importlib.util.find_spec("plotly")) is None or package.origin is None:
        raise ModuleNotFoundError(name="plotly")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def _once_a_report(board: Board, build: Callable[[], bytes]) -> Callable[[], bytes]:
    """However many ask, it is built only when there is something new."""
    made: tuple[object, bytes] = (None, b"")

    def latest() -> bytes:
        nonlocal made
        if made[0] is not (overview := board.overview):
            made = overview, build()
        return made[1]

    return latest


def make_app(board: Board) -> Starlette:
    registry, library = CollectorRegistry(), _chart_library()
    registry.register(Metrics(board))
    scraped = _once_a_report(board, lambda: generate_latest(registry))
    listed = _once_a_report(board, lambda: encode(board.overview))
    packed = cache(lambda: gzip.compress(library.read_bytes(), 4))

    async def page(_: Request) -> Response:
        return _static("index.html")

    async def static(request: Request) -> Response:
        return _static(request.path_params["name"])

    def chart(request: Request) -> Response:
        headers = {"Cache-Control": "max-age=86400", "Vary": "Accept-Encoding"}
        if "gzip" not in request.headers.get("accept-encoding", ""):
            return FileResponse(library, headers=headers, media_type=_TYPES[".js"])
        return Response(packed(), 200, headers | {"Content-Encoding": "gzip"}, _TYPES[".js"])

    async def streams(_: Request) -> Response:
        return _json(listed())

    async def stream(request: Request) -> Response:
        # A browser would rewrite a name such as ".." in a path, so the page uses the query.
        name = request.path_params["name"] or request.query_params.get("name", "")
        try:
            body = await asyncio.wait_for(asyncio.wrap_future(board.ask(name)), _STALLED_SECONDS)
        except TimeoutError:
            return PlainTextResponse("The daemon's loop has stalled.\n", 503)
        return _json(body) if body else PlainTextResponse("There is no such stream.\n", 404)

    async def trends(request: Request) -> Response:
        return _json(
            encode([board.trends.get(name, ()) for name in request.query_params.getlist("name")])
        )

    async def glances(request: Request) -> Response:
        names = request.query_params.getlist("name")
        return _json(encode([board.glances.get(name) for name in names]))

    async def metrics(_: Request) -> Response:
        return Response(scraped(), headers=_FRESH | {"Content-Type": CONTENT_TYPE_LATEST})

    async def healthz(_: Request) -> Response:
        turning = time.monotonic() - board.turned < _STALLED_SECONDS
        return PlainTextResponse(
            "ok\n" if turning else "stalled\n", 200 if turning else 503, _FRESH
        )

    routes = [
        Route("/", page),
        Route("/streams", streams),
        Route("/streams/{name:any_text}", stream),
        Route("/trends", trends),
        Route("/glances", glances),
        Route("/metrics", metrics),
        Route("/healthz", healthz),
        Route("/plotly.min.js", chart),
        Route("/static/{name}", static),
    ]
    return Starlette(routes=routes)
