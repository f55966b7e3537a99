"""Challenges from another time, so that no test waits for one to age."""

import hmac
import json
import time
from pathlib import Path

from harness import jose


def challenge(site, age=0, secret=None, header=None, **claims):
    real = jose.Token(site.wallet().challenge())
    parts = real.header | (header or {}), real.claims | {"iat": int(time.time()) - age} | claims
    signed = ".".join(jose.encode(json.dumps(part).encode()) for part in parts)
    secret = secret or Path(site.config).with_name("challenge-key").read_bytes()
    return f"{signed}.{jose.encode(hmac.digest(secret, signed.encode(), 'sha256'))}"
