"""Writes down every list that is uploaded, and what the bucket and each publisher hold."""

import functools
import json
import time

from faults.history import describe, is_genuine
from faults.workload import TIMEOUT
from harness import http, jose

AGGREGATION = "aggregation"


class Observer:
    def __init__(self, rig, history):
        self.rig, self.history, self.lists = rig, history, set()
        for name, gateway in rig.gateways.items():
            gateway.on_upload = functools.partial(self._uploaded, name)
        rig.on_drill_upload = lambda name, body, start: history.record("drill_upload", start, name=name)

    def meet(self, uri):
        """Looks at once for a list that a WIA names for the first time."""
        if (name := uri.rsplit("/", 1)[-1]) not in self.lists:
            self.lists.add(name)
            self.look("bucket", [name, AGGREGATION])

    def watch(self, source, stop):
        while not stop.wait(0.5):
            self.look(source)

    def look(self, source, names=None):
        for name in names or [*self.lists, AGGREGATION]:
            start = time.monotonic()
            if source == "bucket":
                self._record(source, name, self._read(name), start)
                continue
            try:
                answer = http.get(f"{self.rig.servers[source].url}/status/{name}", timeout=TIMEOUT)
            except OSError:
                answer = None
            self.history.record("call", start, operation="fetch", source=source, wallet=None, **describe(answer))
            if answer and answer.status == 200:
                self._record(source, name, answer.body, start)

    def _read(self, name):
        try:
            return self.rig.s3.read(name)
        except self.rig.s3.client.exceptions.NoSuchKey:
            return None

    def _uploaded(self, publisher, name, body, start):
        if name != "mark" and not name.startswith("probe-"):
            self._record("bucket", name, body, start, publisher)

    def _record(self, source, name, body, start, uploader=None):
        if name == AGGREGATION:
            lists = [uri.rsplit("/", 1)[-1] for uri in json.loads(body)["status_lists"]] if body else []
            self.history.record("aggregation", start, source=source, lists=lists)
        elif body is None:
            self.history.record("missing", start, source=source, list=name)
        else:
            token = jose.Token(body)
            details = {"invalid": sorted(token.invalid), "genuine": is_genuine(token, self.rig.stack.trust_anchor)}
            self.history.record("list", start, source=source, list=name, uploader=uploader, **details)
