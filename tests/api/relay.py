"""A TCP relay that counts round trips without reading them, so TLS passes through."""

import contextlib
import select
import socket
import socketserver
import threading


class Relay(socketserver.ThreadingTCPServer):
    """A round trip begins whenever a client speaks after the server has."""

    daemon_threads = True

    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), None)
        self.target_port, self.port, self.round_trips = target_port, self.server_address[1], 0
        threading.Thread(target=self.serve_forever, args=[0.05]).start()

    def finish_request(self, client, _address):
        with socket.create_connection(("127.0.0.1", self.target_port)) as server, contextlib.suppress(OSError):
            last = server
            while data := (speaker := select.select([client, server], [], [])[0][0]).recv(65_536):
                self.round_trips += speaker is client and last is server
                (server if speaker is client else client).sendall(data)
                last = speaker

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
