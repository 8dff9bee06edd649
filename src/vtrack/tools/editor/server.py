"""A loopback server for the pages, which refuses requests from any other page."""

import json
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import islice
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote

from vtrack.core.errors import InputError

_MAX_BODY_BYTES = 2_000_000
_BLOCK_BYTES, _MAX_DRAINED_BLOCKS = 1 << 20, 200
_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'"
_HEADERS = {
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Reply:
    kind: str
    body: bytes
    policy: str = _POLICY


@dataclass(frozen=True)
class Upload:
    name: str  # as the user's file is called, so it cannot be trusted
    size: int
    blocks: Iterator[bytes]


class Application(Protocol):
    """What stands behind a page. Its methods run in any thread, and give None for a name that they lack."""

    home: str  # the page's file

    def get(self, name: str) -> Any:
        """A Reply, or a value for JSON."""

    def action(self, name: str) -> Callable[[Any], Any] | None:
        """The function that answers a request in JSON."""

    def receiver(self, name: str) -> Callable[[Upload], Any] | None:
        """The function that takes a file."""


class EditorServer(ThreadingHTTPServer):
    # A page asks for all its modules at once.
    request_queue_size = 64

    def __init__(self, application: Application, port: int = 0) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError):
            raise InputError(f"--port {port}: cannot be used. Choose another, or leave it out.") from None
        self.application = application
        # Other users of the machine can reach the port, but do not know this.
        self.secret = secrets.token_urlsafe(16)
        self.files = {p.relative_to(_PAGE).as_posix(): p for p in _PAGE.rglob("*") if p.suffix in _TYPES}

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_port}/{self.secret}/"


class _Handler(BaseHTTPRequestHandler):
    server: EditorServer
    timeout = 30

    def do_GET(self) -> None:
        if (name := self._admitted()) is None:
            return
        application = self.server.application
        if path := self.server.files.get(name or application.home):
            self._send(HTTPStatus.OK, Reply(f"{_TYPES[path.suffix]}; charset=utf-8", path.read_bytes()))
        else:
            self._answer(lambda: application.get(name))

    def do_POST(self) -> None:
        if (name := self._admitted()) is None:
            return
        application, kind = self.server.application, self.headers.get_content_type()
        length = self.headers.get("Content-Length", "")
        size = int(length) if length.isdecimal() and len(length) < 16 else None
        purpose, _, file_name = name.rpartition("/")
        # Another site's form can send neither of these two types.
        action = application.action(name) if kind == "application/json" else None
        receiver = application.receiver(purpose) if kind == "application/octet-stream" else None
        if action and size is not None and size <= _MAX_BODY_BYTES:
            self._answer(lambda: action(json.loads(self.rfile.read(size))))
        elif receiver and size is not None:
            self._answer(lambda: _received(receiver, Upload(unquote(file_name), size, self._blocks(size))))
        elif action or receiver:
            self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "The request is too large.")
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such action.")

    def _blocks(self, size: int) -> Iterator[bytes]:
        while size:
            if not (block := self.rfile.read(min(size, _BLOCK_BYTES))):
                raise InputError("The file did not arrive whole. Choose it again.")
            size -= len(block)
            yield block

    def _admitted(self) -> str | None:
        """Return the requested name, or refuse and return None. The Host is checked against DNS rebinding."""
        host = self.headers.get("Host", "")
        secret, _, name = self.path.partition("?")[0].removeprefix("/").partition("/")
        if (
            host.partition(":")[0] in ("127.0.0.1", "localhost")
            and self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and self.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
            and secrets.compare_digest(secret.encode(), self.server.secret.encode())
        ):
            return name
        self._refuse(HTTPStatus.FORBIDDEN, "Open the address that vtrack printed.")
        return None

    def _answer(self, ask: Callable[[], Any]) -> None:
        try:
            content = ask()
            reply = content if isinstance(content, Reply) else _json(content)
        except (InputError, OSError) as error:
            return self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            return self._refuse(HTTPStatus.BAD_REQUEST, "The request is malformed. Reload the page.")
        if content is None:
            return self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")
        self._send(HTTPStatus.OK, reply)

    def _refuse(self, status: HTTPStatus, error: str) -> None:
        self._send(status, _json({"error": error}))

    def _send(self, status: HTTPStatus, reply: Reply) -> None:
        self.send_response(status)
        own = {"Content-Security-Policy": reply.policy, "Content-Type": reply.kind}
        for header, value in {**_HEADERS, **own, "Content-Length": str(len(reply.body))}.items():
            self.send_header(header, value)
        try:
            self.end_headers()
            self.wfile.write(reply.body)
        except ConnectionError:
            self.close_connection = True

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, so that the page's address stays visible in the terminal."""


def _received(receiver: Callable[[Upload], Any], upload: Upload) -> Any:
    try:
        return receiver(upload)
    finally:
        # A browser may miss a refusal that comes while it is still sending.
        for _ in islice(upload.blocks, _MAX_DRAINED_BLOCKS):
            pass


def _json(content: Any) -> Reply:
    return Reply("application/json", json.dumps(content, allow_nan=False, separators=(",", ":")).encode())
