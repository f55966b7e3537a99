"""Times that a busy machine can miss. They count only with WB_TEST_TIMED=1, which `make test-long` sets."""

import os

IS_TIMED = os.environ.get("WB_TEST_TIMED") == "1"
GENEROUS_SECONDS = 120


def limit(seconds):
    return seconds if IS_TIMED else GENEROUS_SECONDS
