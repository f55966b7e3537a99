"""Wallets that use a backend throughout a change."""

import threading

from cluster.kube import until


class Load:
    """Nothing is retried. Leaving the `with` block fails if any request did, or if a WIA or its list did not verify."""

    PAUSE = 0.1

    def __init__(self, backend, wallets=2):
        self.backend, self.stack, self.wias, self.failures = backend, backend.evaluation.stack, [], []
        self.stopped = threading.Event()
        self.threads = [threading.Thread(target=self._run, daemon=True) for _ in range(wallets)]

    def __enter__(self):
        for thread in self.threads:
            thread.start()
        self._wait_for_more()
        return self

    def __exit__(self, error, *_):
        try:
            if not error:
                self._wait_for_more()
        finally:
            self.stopped.set()
            for thread in self.threads:
                thread.join()
        assert not self.failures, f"{len(self.failures)} failed beside {len(self.wias)} WIAs: {self.failures[:5]}"

    def issue(self):
        return self.backend.issue()

    def _wait_for_more(self):
        seen = len(self.wias)
        until(lambda: self.failures or len(self.wias) >= seen + 5, "WIAs")

    def _run(self):
        while not self.stopped.wait(self.PAUSE):
            try:
                wia = self.issue()
                assert self.stack.status_list(wia.entry[0]).claims["sub"] == wia.entry[0]
                self.wias.append(wia)
            except Exception as error:
                self.failures.append(repr(error))
