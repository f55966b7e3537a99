"""More requests and more connections than an api-server can take."""

import asyncio
import contextlib
import itertools
import resource
import socket
import threading
import time
from collections import Counter, namedtuple
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

# One session, and the shim's 40 ms for each signature.
SLOW_CAPACITY = 25
TIMEOUT = 20

Outcome = namedtuple("Outcome", "at status text")


def start_slow_api(stack, shim):
    shim.order("slow")
    return stack.start_api(shim.env | {"WB_HSM__SESSIONS": 1})


def address(url):
    parts = urlsplit(url)
    return parts.hostname, parts.port


class Flood:
    """Replays signed requests for WIAs. The server does all of its work for each."""

    def __init__(self, stack, api):
        self.address = address(api.url)
        self.requests = itertools.cycle([_wire(stack.wallet(api.url).register().attestation()) for _ in range(40)])
        resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)

    def at_rate(self, rate, seconds):
        """Sends on schedule, however many requests are still unanswered."""

        async def send(start):
            tasks = []
            for number in range(int(rate * seconds)):
                await asyncio.sleep(start + number / rate - time.monotonic())
                tasks.append(asyncio.create_task(self._exchange(start)))
            return await asyncio.gather(*tasks)

        return asyncio.run(send(time.monotonic()))

    def in_turn(self, callers, seconds):
        """Each caller sends again when it has its answer, so the server is busy and never overloaded."""

        async def call(start):
            return [await self._exchange(start) for _ in _until(start + seconds)]

        async def send(start):
            return sum(await asyncio.gather(*(call(start) for _ in range(callers))), [])

        return asyncio.run(send(time.monotonic()))

    async def _exchange(self, start):
        try:
            async with asyncio.timeout(TIMEOUT):
                reader, writer = await asyncio.open_connection(*self.address)
                with contextlib.closing(writer):
                    writer.write(next(self.requests))
                    text = (await reader.read()).decode()
            return Outcome(time.monotonic() - start, int(text[9:12]), text)
        except (OSError, ValueError) as error:
            return Outcome(time.monotonic() - start, None, repr(error))


def statuses(outcomes):
    return dict(Counter(outcome.status for outcome in outcomes))


@contextlib.contextmanager
def slow_clients(server, count, opening=b"", drip=b""):
    """Connections that send `opening`, then `drip` each second. Closed ones are then opened again."""
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    connections, stop = [], threading.Event()

    def connect():
        connection = socket.create_connection(address(server.url), TIMEOUT)
        with contextlib.suppress(OSError):
            connection.sendall(opening)
        connection.setblocking(False)
        return connection

    def keep_up():
        while not stop.wait(1):
            for position in [at for at, connection in enumerate(connections) if not is_open(connection, drip)]:
                connections[position].close()
                connections[position] = connect()

    try:
        connections.extend(connect() for _ in range(count))
        with ThreadPoolExecutor(1) as thread:
            keeping_up = thread.submit(keep_up)
            try:
                yield
            finally:
                stop.set()
        keeping_up.result()
    finally:
        for connection in connections:
            connection.close()


def is_open(connection, drip=b""):
    """Sends `drip` on a connection that does not block, and tells whether the server is still waiting for more."""
    try:
        if drip:
            connection.send(drip)
        connection.recv(1)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return False


def _until(deadline):
    return itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count())


def _wire(request):
    framing = {"host": "localhost", "connection": "close", "content-length": len(request.body)}
    lines = "".join(
        f"{name}: {value}\r\n" for name, value in [*(framing | request.headers).items(), *request.signatures]
    )
    return f"{request.method} {request.path} HTTP/1.1\r\n{lines}\r\n".encode() + request.body
