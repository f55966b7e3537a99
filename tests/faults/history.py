"""What happened, as JSON lines. Each event has a `kind`, and a `start` and an `end` on one monotonic clock."""

import json
import threading
import time
from types import SimpleNamespace


class History:
    def __init__(self, path):
        self.path, self.events, self._lock = path, [], threading.Lock()
        path.write_text("")

    def record(self, kind, start=None, **details):
        """The event ends now."""
        with self._lock, self.path.open("a") as file:
            end = time.monotonic()
            event = {"kind": kind, "start": start or end, "end": end} | details
            print(json.dumps(event), file=file)
            self.events.append(SimpleNamespace(**event))
            return self.events[-1]


def read(path):
    return [SimpleNamespace(**json.loads(line)) for line in path.read_text().splitlines()]


def describe(answer):
    """What the checker needs of any HTTP answer. `None` is no answer."""
    if answer is None:
        return {"status": None, "code": None, "retry_after": None}
    try:
        code = answer.error[1]
    except (ValueError, KeyError):
        code = None
    return {"status": answer.status, "code": code, "retry_after": answer.headers["retry-after"]}


def is_genuine(token, anchor):
    try:
        return bool(token.verify(anchor))
    except Exception:
        return False
