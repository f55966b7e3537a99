"""A CA's HTTP server for its CRLs, which can misbehave."""

import contextlib
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Point:
    """A distribution point. Each request gets `status`, `headers` and `body`, the body only while `flowing` is set."""

    url: str
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    is_down: bool = False
    declares_length: bool = True
    flowing: threading.Event = field(default_factory=threading.Event)
    requests: list = field(default_factory=list)


class CrlServer(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.points = {}
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def point(self, body=b"", **behaviour):
        path = f"/{len(self.points)}.crl"
        self.points[path] = point = Point(f"http://127.0.0.1:{self.server_port}{path}", body, **behaviour)
        point.flowing.set()
        return point

    def server_close(self):
        for point in self.points.values():
            point.flowing.set()
        self.shutdown()
        super().server_close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        point = self.server.points[self.path]
        point.requests.append(self.headers)
        if not point.is_down:
            with contextlib.suppress(OSError):
                self.answer(point)

    def answer(self, point):
        body = point.body
        self.send_response(point.status)
        for name, value in (point.headers | ({"content-length": len(body)} if point.declares_length else {})).items():
            self.send_header(name, value)
        self.end_headers()
        point.flowing.wait()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
