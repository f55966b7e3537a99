"""What a wallet shows to an OAuth server, and what a cheat would."""

import json
import secrets
import time

from harness import jose


def proof(key, audience, **claims):
    header = {"typ": "oauth-client-attestation-pop+jwt", "alg": "ES256"}
    return jose.sign(key, header, {"aud": audience, "jti": secrets.token_hex(), "iat": int(time.time())} | claims)


def tampered(token, **claims):
    header, _, signature = token.text.split(".")
    return f"{header}.{jose.encode(json.dumps(token.claims | claims).encode())}.{signature}"
