"""Trust through configured keys, and keeping issuers apart."""

import codecs
import json

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from harness import jose
from harness.pki import Party
from harness.process import eventually
from mdvm.trust import ACCEPTED, REFUSED, jwks, register


def pem(key):
    return key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)


def test_a_key_is_read_from_every_kind_of_file_however_it_was_saved(trusting, save):
    kinds = [lambda party: pem(party.key), lambda party: party.pem, lambda party: jwks(one=party.key)]
    ways = [
        lambda file: file,
        lambda file: codecs.BOM_UTF8 + file.replace(b"\n", b"\r\n"),
        lambda file: file.decode().encode("utf-16"),
        lambda file: b"\n\n" + file.replace(b"\n", b" \n  "),
    ]
    forms = [lambda party, kind=kind, way=way: way(kind(party)) for kind in kinds for way in ways]
    forms += [lambda party: jose.spki(party.key), lambda party: party.certificate.public_bytes(Encoding.DER)]
    parties = [Party.root("root").issue("signer") for _ in forms]
    files = [save(f"key-{at}", form(parties[at]))[0] for at, form in enumerate(forms)]

    server = trusting({"key_files": files})
    assert [register(server, party.key).error for party in parties] == [ACCEPTED] * len(forms)
    assert register(server, jose.new_key()).error == REFUSED


def test_a_key_id_selects_among_keys_that_have_one(trusting, save):
    first, second, nameless = (jose.new_key() for _ in range(3))
    server = trusting({"key_files": save("jwks", jwks(first=first, second=second)) + save("pem", pem(nameless))})
    assert register(server, second, kid="second").error == ACCEPTED
    assert register(server, second, kid="first").error == REFUSED
    assert register(server, second).error == ACCEPTED
    assert register(server, nameless, kid="anything").error == ACCEPTED


def test_a_key_for_encryption_signs_nothing_and_does_not_spoil_its_set(trusting, save):
    signing, encrypting = jose.new_key(), jose.new_key()
    keys = [{"kty": "RSA", "n": "AQAB", "e": "AQAB"}, jose.jwk(encrypting) | {"use": "enc"}, jose.jwk(signing)]
    server = trusting({"key_files": save("jwks", json.dumps({"keys": keys}).encode())})
    assert (register(server, signing).error, register(server, encrypting).error) == (ACCEPTED, REFUSED)


def test_a_key_file_is_followed_through_the_link_that_a_kubelet_swaps(trusting, tmp_path):
    old, new = jose.new_key(), jose.new_key()

    def mount(name, key):
        (tmp_path / name).mkdir()
        (tmp_path / name / "keys").write_bytes(pem(key))
        (tmp_path / "..next").symlink_to(name)
        (tmp_path / "..next").replace(tmp_path / "..data")

    mount("old", old)
    (tmp_path / "keys").symlink_to("..data/keys")
    server = trusting({"key_files": [str(tmp_path / "keys")]})
    assert register(server, old).error == ACCEPTED
    mount("new", new)
    eventually(lambda: register(server, new).error == ACCEPTED, "the new key to count")
    assert register(server, old).error == REFUSED


def test_one_issuers_key_or_chain_is_refused_under_anothers_name(trusting, save):
    signers = {f"https://{name}.example.org": Party.root("root").issue("signer") for name in "abcd"}
    (a, first), (b, second), (c, third), (d, fourth) = signers.items()
    server = trusting(
        {"issuer": a, "ca_files": save("a", first.chain[1].public_bytes(Encoding.PEM))},
        {"issuer": b, "ca_files": save("b", second.chain[1].public_bytes(Encoding.PEM))},
        {"issuer": c, "key_files": save("c", jwks(same=third.key))},
        {"issuer": d, "key_files": save("d", jwks(same=fourth.key))},
    )
    for owner, signer in signers.items():
        # Its own name comes first, so that the others meet a cached verdict.
        for name in [owner, *signers, f"{owner}/", owner.upper()]:
            answer = register(server, signer.key, signer.chain, name, kid="same")
            assert answer.error == (ACCEPTED if name == owner else REFUSED), (owner, name)


@pytest.mark.parametrize(
    ("key", "content", "cause"),
    [
        ("key_files", b'{"keys": []}', "no P-256 signing key"),
        ("key_files", b'{"keys": [', "damaged"),
        ("ca_files", b"<html>", "no certificate"),
        ("crl_files", b"", "no CRL"),
    ],
)
def test_an_unusable_file_stops_the_start_with_its_key_and_the_cause(trusting, save, key, content, cause):
    server = trusting({"ca_files": save("ca", Party.root("root").pem), key: save("bad", content)}, ready=False)
    assert server.child.wait(60) == 1
    assert f"mdvm.issuers[0].{key}" in server.log
    assert cause in server.log
