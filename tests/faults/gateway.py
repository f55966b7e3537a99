"""One publisher's way to the bucket, which reports every upload and can be down, slow or full."""

import contextlib
import threading
import time
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler

from faults.relay import Listener

FULL = b"<Error><Code>InsufficientStorage</Code><Message>The bucket is full.</Message></Error>"


class Gateway(Listener):
    def __init__(self, s3):
        self.s3, self.is_down, self.is_full = s3, False, False
        self.delay = lambda: 0
        self.on_upload = lambda name, body, start: None
        self.uploading = threading.Event()
        super().__init__(Exchange)
        self.endpoint = f"http://127.0.0.1:{self.port}"

    def wait_for_upload(self, seconds):
        self.uploading.clear()
        self.uploading.wait(seconds)


class Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.suppress(OSError):
            super().handle()

    def forward(self):
        gateway, body = self.server, self.rfile.read(int(self.headers.get("content-length", 0)))
        if self.command == "PUT":
            gateway.uploading.set()
        if gateway.is_down:
            raise ConnectionResetError
        if gateway.is_full and self.command == "PUT":
            return self.reply(507, [], FULL)
        # The request goes on even if its sender has given up by then, so uploads arrive late and out of order.
        time.sleep(gateway.delay())
        start = time.monotonic()
        with contextlib.closing(HTTPConnection("127.0.0.1", gateway.s3.port, timeout=30)) as store:
            store.request(self.command, self.path, body, dict(self.headers))
            answer = store.getresponse()
            content = answer.read()
        if self.command == "PUT" and answer.status == 200:
            gateway.on_upload(self.path.rsplit("/", 1)[-1], body, start)
        self.reply(answer.status, answer.getheaders(), content)

    do_GET = do_PUT = do_POST = do_DELETE = forward

    def reply(self, status, headers, body):
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("content-length", "transfer-encoding", "connection"):
                self.send_header(name, value)
        self.send_header("content-length", len(body))
        self.end_headers()
        self.wfile.write(body)
