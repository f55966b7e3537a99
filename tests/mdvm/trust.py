"""Configuring whom an api-server trusts, and asking for its verdict on a token."""

import json
import tomllib
import uuid
from pathlib import Path

import tomli_w

from harness import jose
from harness.wallet import Mdvm, Wallet

ISSUER = "https://mdvm.example.org"
ACCEPTED = (200, None)
REFUSED = (401, "MDVM_TOKEN_VERIFICATION_FAILURE")


def configuration(stack, issuers):
    """The stack's configuration, with these issuers in place of its own."""
    settings = tomllib.loads(Path(stack.config).read_text())
    settings["mdvm"]["issuers"] = [{"issuer": ISSUER} | issuer for issuer in issuers]
    file = stack.folder / f"{uuid.uuid4()}.toml"
    file.write_text(tomli_w.dumps(settings))
    return file


def register(server, key, chain=(), issuer=ISSUER, **header):
    """The answer to a new wallet whose MDVM token is signed with `key`."""
    wallet = Wallet(server.url, Mdvm(issuer, key, chain))
    return wallet.registration(token=wallet.mdvm.token(wallet, header)).send()


def jwks(**keys):
    return json.dumps({"keys": [jose.jwk(key) | {"kid": kid} for kid, key in keys.items()]}, indent=2).encode()
