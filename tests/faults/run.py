"""One run: the workload and the observer go on while episodes of faults come and go."""

import contextlib
import math
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from faults import checker
from faults.history import History
from faults.injection import FAULTS
from faults.observer import Observer
from faults.rig import APIS, PUBLISHERS
from faults.workload import Workload
from harness import timing
from harness.process import eventually

WALLETS_PER_SERVER = 3


def draw_episodes(seed, count):
    """Each is the names of one to three faults that overlap."""
    chance = random.Random(seed)
    for _ in range(count):
        episode = []
        for fault in chance.sample(list(FAULTS.values()), chance.randint(1, 3)):
            if not any(fault.parts & FAULTS[name].parts for name in episode):
                episode.append(fault.name)
        yield episode


class Run:
    def __init__(self, rig, path, seed=0):
        self.rig, self.seed, self.history = rig, seed, History(path)
        self.observer = Observer(rig, self.history)
        self.workload = Workload(rig, self.history, self.observer)

    @contextlib.contextmanager
    def traffic(self):
        """Afterwards the history is complete."""
        stop = threading.Event()
        with ThreadPoolExecutor(16) as threads:
            tasks = [threads.submit(self.observer.watch, source, stop) for source in ("bucket", *PUBLISHERS)]
            for number, server in enumerate(APIS * WALLETS_PER_SERVER):
                tasks.append(threads.submit(self.workload.live, server, f"{self.seed} {number}", stop))
            try:
                yield
            finally:
                stop.set()
        for task in tasks:
            task.result()
        self._take_stock()

    def play(self, episodes):
        with self.traffic():
            self.expect_service(["start"])
            for number, names in enumerate(episodes):
                if number % 3 == 1:
                    self.rig.close_lists()
                self.play_episode(names, random.Random(f"{self.seed} {number}"))

    def play_episode(self, names, chance):
        harmless = [name for name in names if FAULTS[name].is_harmless]
        harmful = [name for name in names if name not in harmless]
        with self._injected(harmless, chance):
            if harmless:
                self.expect_service([f"start of {name}" for name in harmless])
            with self._injected(harmful, chance):
                # A long pause outlasts every lease and deadline.
                time.sleep(chance.uniform(7, 10) if any("paused" in name for name in names) else chance.uniform(3, 7))
            if harmful:
                # No publisher is then left that could tell the database from a copy.
                has_new_publishers = "pin_refused" in names and not {"database_restart", "failover"}.isdisjoint(names)
                seconds = checker.TAKEOVER_SECONDS if has_new_publishers else checker.RESUMPTION_SECONDS
                self.expect_service(names, seconds=seconds)
        if harmless:
            self.expect_service([f"end of {name}" for name in harmless])

    def expect_service(self, after, meanwhile=lambda: None, seconds=checker.RESUMPTION_SECONDS):
        """Waits for it, and leaves the verdict to the checker."""
        calm = self.history.record("calm", after=after, seconds=seconds)
        while time.monotonic() < calm.end + seconds + 20:
            with ThreadPoolExecutor() as threads:
                threads.submit(meanwhile)
                list(threads.map(self.workload.try_everything, APIS))
            if math.isfinite(checker.resumption(checker.Facts(self.history.events), calm).seconds):
                break
            time.sleep(0.5)
        for name, server in self.rig.servers.items():
            assert server.is_running, f"{name} ended by itself after {after}"

    @contextlib.contextmanager
    def _injected(self, names, chance):
        with contextlib.ExitStack() as faults:
            for name in names:
                faults.enter_context(self._recorded(name, random.Random(chance.random())))
                time.sleep(chance.uniform(0, 1))
            yield

    @contextlib.contextmanager
    def _recorded(self, name, chance):
        start = time.monotonic()
        with FAULTS[name].inject(self.rig, chance) as servers:
            yield
        self.history.record("fault", start, name=name, servers=list(servers or []))

    def _take_stock(self):
        sql = self.rig.database.sql
        self.workload.call_the_roll()
        with contextlib.suppress(AssertionError):
            waiting = "SELECT 1 FROM invalidations WHERE isfinite(created_at)"
            eventually(lambda: not sql(waiting), seconds=timing.limit(30))
        rows = sql("SELECT id::text, idx FROM status_entries JOIN status_lists ON number = list")
        self.history.record("end", entries=rows)
        self.observer.look("bucket")
