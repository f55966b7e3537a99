"""The mark in a bucket."""

import json


def shortened(mark):
    """The same mark with a lease of one second."""
    return json.dumps(json.loads(mark) | {"lease_seconds": 1}).encode()
