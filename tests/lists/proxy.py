"""A proxy in front of the object store, which makes it slow, broken or a lesser store."""

import contextlib
import socket
import ssl
import struct
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from harness import jose
from harness.process import eventually
from lists.site import name_of

PASSED_ON = ("cache-control", "content-md5", "content-type", "if-match", "if-none-match", "x-ms-")
PASSED_BACK = ("cache-control", "content-type", "etag", "last-modified")


@dataclass
class Exchange:
    method: str
    path: str
    headers: dict
    body: bytes
    status: int | None = None
    etag: str | None = None

    def is_upload_of(self, uri):
        return self.method == "PUT" and name_of(self.path) == name_of(uri)


class Proxy(ThreadingHTTPServer):
    """`rule` sees each exchange first. It may alter it, wait, or answer it: a status, a body, perhaps headers.
    If it raises ConnectionResetError, the client's connection is reset.

    Requests are signed anew, since a rule may change what the sender's signature covers.
    """

    request_queue_size = 256

    def __init__(self, store, identity=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.store, self.rule, self.exchanges = store, passes_all, []
        self.endpoint = (
            f"{'https' if identity else 'http'}://127.0.0.1:{self.server_port}{urlsplit(store.endpoint).path}"
        )
        if identity:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(*identity)
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def history(self, uri):
        """The INVALID indexes of each upload that the store took, in order."""
        taken = [each for each in self.exchanges if each.is_upload_of(uri) and each.status == 200]
        return [jose.Token(each.body).invalid for each in taken]

    def answer(self, exchange):
        if own := self.rule(exchange):
            return own[0], dict(*own[2:]), own[1]
        headers = {name: value for name, value in exchange.headers.items() if name.startswith(PASSED_ON)}
        url = f"http://127.0.0.1:{self.store.port}{exchange.path}"
        answer = self.store.call(exchange.method, url, headers, exchange.body)
        headers = {name: answer.headers[name] for name in PASSED_BACK if name in answer.headers}
        return answer.status, headers, answer.body

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def relay(self):
        headers = {name.lower(): value for name, value in self.headers.items()}
        exchange = Exchange(self.command, self.path, headers, self.rfile.read(int(headers.get("content-length", 0))))
        with contextlib.suppress(OSError):
            try:
                status, headers, body = self.server.answer(exchange)
            except ConnectionResetError:
                return self.reset()
            self.server.exchanges.append(exchange)
            # An upload that was taken counts as 200 on every store, though Azure answers 201.
            exchange.status, exchange.etag = 200 if status == 201 else status, headers.get("etag")
            self.send_response(status)
            for name, value in (headers | {"content-length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    do_GET = do_PUT = do_POST = do_DELETE = relay

    def reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", True, 0))
        self.rfile.close()
        self.connection.close()

    def log_message(self, *_):
        pass


class Hold:
    """Keeps the next upload of a list in the proxy until it is released."""

    def __init__(self, proxy, uri):
        self._uri, self._rule, self._uploads, self._released = uri, proxy.rule, [], threading.Event()
        proxy.rule = self._apply

    def wait(self):
        return eventually(lambda: self._uploads, "an upload to hold")[0]

    def release(self):
        """Returns the store's answer."""
        self._released.set()
        return eventually(lambda: self._uploads[0].status, "the held upload to end")

    def _apply(self, exchange):
        if exchange.is_upload_of(self._uri):
            self._uploads.append(exchange)
            if self._uploads[0] is exchange:
                self._released.wait(120)
        return self._rule(exchange)


def error(status, code):
    return status, f"<Error><Code>{code}</Code></Error>".encode()


def passes_all(_):
    return None


def ignores_conditions(exchange):
    if exchange.method == "PUT":
        exchange.headers.pop("if-match", None)
        exchange.headers.pop("if-none-match", None)


def refuses_conditions(exchange):
    if exchange.method == "PUT" and exchange.headers.keys() & {"if-match", "if-none-match"}:
        return error(501, "NotImplemented")


def refuses_quoted_tags(exchange):
    if exchange.method == "PUT" and '"' in exchange.headers.get("if-match", ""):
        return error(412, "PreconditionFailed")


def refuses_deletions(exchange):
    if exchange.method in ("POST", "DELETE"):
        return error(403, "AccessDenied")


def refuses_uploads(exchange):
    if exchange.method == "PUT":
        return error(403, "AccessDenied")


def is_unavailable(_):
    return error(503, "ServiceUnavailable")


def drops_connections(_):
    raise ConnectionError
