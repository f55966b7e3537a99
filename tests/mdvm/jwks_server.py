"""An MDVM's HTTPS server for its keys, which can misbehave."""

import contextlib
import gzip
import ssl
import threading
import time
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness.pki import Party
from harness.process import wbctl

# Values of Content-Encoding (RFC 9110 §8.4.1), and how to apply each.
ENCODINGS = {
    "gzip": gzip.compress,
    "x-gzip": gzip.compress,
    "GZIP": gzip.compress,
    "deflate": zlib.compress,
    "identity": bytes,
}


def user_agent():
    """What our programs call themselves."""
    return f"wallet-backend/{wbctl('--version').stdout.split()[1]}"


class JwksServer(ThreadingHTTPServer):
    """Gives each request `status`, `headers` and `body`, the body only while `flowing` is set."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        root, self.tls = Party.root("JWKS CA"), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(*root.issue("keys", alternatives=["localhost"]).save(folder / "jwks-server"))
        self.url = f"https://localhost:{self.server_port}/keys"
        self.settings = {"jwks_url": self.url, "jwks_ca_file": str(root.save(folder / "jwks-ca")[0])}
        self.status, self.headers, self.body, self.is_down = 200, {}, b"", False
        self.requests, self.user_agents, self.flowing = [], set(), threading.Event()
        self.flowing.set()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def answer(self, _path):
        return self.body

    def finish_request(self, connection, address):
        if not self.is_down:
            with contextlib.suppress(OSError), self.tls.wrap_socket(connection, server_side=True) as secured:
                super().finish_request(secured, address)

    def server_close(self):
        self.flowing.set()
        self.shutdown()
        super().server_close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((time.monotonic(), self.path))
        self.server.user_agents.add(self.headers["user-agent"])
        self.send_response(self.server.status)
        for name, value in self.server.headers.items():
            self.send_header(name, value)
        self.send_header("content-length", len(body := self.server.answer(self.path)))
        self.end_headers()
        self.server.flowing.wait()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
