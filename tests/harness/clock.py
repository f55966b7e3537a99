"""A server's clock, which a test can move."""

from pathlib import Path

from .process import library


class Clock:
    """Start the server with `env`. Its deadlines keep following the real time."""

    LAG_SECONDS = 2

    def __init__(self, file):
        self.file = Path(file)
        self.env = {
            "LD_PRELOAD": library("faketime/libfaketimeMT.so.1"),
            "FAKETIME_TIMESTAMP_FILE": self.file,
            "FAKETIME_CACHE_DURATION": 1,
            "FAKETIME_DONT_FAKE_MONOTONIC": 1,
        }
        self.set(0)

    def set(self, seconds):
        """The server's clock is that far ahead within `LAG_SECONDS`."""
        draft = self.file.with_suffix(".new")
        draft.write_text(f"{seconds:+}\n")
        draft.replace(self.file)
