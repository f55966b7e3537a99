"""Trust through x5c."""

import time

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding

from harness import jose
from harness.clock import Clock
from harness.pki import DAY, Party
from harness.process import eventually
from harness.wallet import Mdvm, Wallet
from mdvm.trust import ACCEPTED, ISSUER, REFUSED, jwks, register

# Less than a challenge lives.
SHORT_LIFE = 150


@pytest.fixture
def root():
    return Party.root("root")


@pytest.fixture
def middle(root):
    return root.issue("middle", is_ca=True)


@pytest.fixture
def leaf(middle):
    return middle.issue("leaf")


def verdict(server, party):
    return register(server, party.key, party.chain).error


@pytest.mark.parametrize("anchor", ["root", "middle", "leaf"])
def test_any_certificate_of_the_chain_may_be_the_anchor_and_be_in_x5c_or_not(request, trusting, save, leaf, anchor):
    server = trusting({"ca_files": save("ca", request.getfixturevalue(anchor).pem)})
    for length in range(2 if anchor == "root" else 1, 4):
        assert register(server, leaf.key, leaf.chain[:length]).error == ACCEPTED, length


def test_a_chain_that_vouches_for_nothing_is_refused_with_its_cause(trusting, save, root, middle, leaf):
    server = trusting({"ca_files": save("ca", root.pem)})
    assert verdict(server, leaf) == ACCEPTED
    past, future = (-2 * DAY, -60), (3600, DAY)
    for party, cause in [
        (middle.issue("expired", valid=past), "not valid at this time"),
        (middle.issue("early", valid=future), "not valid at this time"),
        (root.issue("expired", is_ca=True, valid=past).issue("leaf"), "not valid at this time"),
        (middle.issue("for key agreement", may_sign=False), "digitalSignature"),
        (leaf.issue("child of a leaf"), "does not lead to a trusted certificate"),
        (Party.root("root").issue("child of a namesake"), "does not lead to a trusted certificate"),
        (Party(leaf.key, leaf.chain[:1]), "does not lead to a trusted certificate"),
        (Party(jose.new_key(), leaf.chain), "verifies its signature"),
    ]:
        answer = register(server, party.key, party.chain)
        assert answer.error == REFUSED, party.certificate.subject
        assert cause in answer.json["description"]


def test_an_rsa_pss_ca_may_use_the_longest_salt(trusting, save):
    """OpenSSL 3.0 does, unless it is told otherwise."""
    pss = padding.PSS(padding.MGF1(hashes.SHA256()), padding.PSS.MAX_LENGTH)
    root = Party.root("root", key=rsa.generate_private_key(65537, 2048), rsa_padding=pss)
    assert verdict(trusting({"ca_files": save("ca", root.pem)}), root.issue("leaf", rsa_padding=pss)) == ACCEPTED


def test_a_certificate_in_a_comment_is_not_trusted(trusting, save, root, leaf):
    comments = [b"# retired: ", b"  #retired ", b"// retired: ", b"; "]
    retired = [Party.root(f"retired {number}") for number in range(len(comments))]
    commented = [comment + party.pem for comment, party in zip(comments, retired, strict=True)]
    server = trusting({"ca_files": save("ca", b"".join([*commented, b"# in use\n", root.pem]))})
    assert [verdict(server, party.issue("leaf")) for party in retired] == [REFUSED] * len(retired)
    assert verdict(server, leaf) == ACCEPTED
    assert "commented out" in server.log


@pytest.mark.parametrize(("revoked", "encoding"), [("leaf", Encoding.PEM), ("middle", Encoding.DER)])
def test_a_crl_update_ends_a_cached_verdict_and_spares_other_certificates(
    trusting, save, root, middle, leaf, revoked, encoding
):
    server = trusting({"ca_files": save("ca", root.pem), "crl_files": save("crl", root.crl())})
    wallet = Wallet(server.url, Mdvm(ISSUER, leaf.key, leaf.chain)).register()
    request = wallet.attestation()
    assert request.send().error == ACCEPTED

    issuer, subject = (middle, leaf) if revoked == "leaf" else (root, middle)
    save("crl", issuer.crl(subject, encoding=encoding))
    eventually(lambda: request.send().error == REFUSED, "the CRL to count")
    assert f'CN={revoked}" is revoked' in request.send().json["description"]
    assert verdict(server, issuer.issue("sibling")) == ACCEPTED


def test_a_damaged_or_missing_crl_file_leaves_the_last_good_one_in_force(trusting, save, tmp_path, root, middle, leaf):
    crl, sibling = middle.crl(leaf), middle.issue("sibling")
    server = trusting({"ca_files": save("ca", root.pem), "crl_files": save("crl", crl)})
    for count, damage in enumerate([lambda: save("crl", crl[:150]), (tmp_path / "crl").unlink], 1):
        damage()
        eventually(lambda count=count: server.log.count("a changed file is unusable") >= count, "the complaint")
        assert (verdict(server, leaf), verdict(server, sibling)) == (REFUSED, ACCEPTED)
        assert server.metric("wb_unusable_files") == 1
    save("crl", middle.crl(leaf, sibling))
    eventually(lambda: verdict(server, sibling) == REFUSED, "the mended CRL to count")
    assert server.metric("wb_unusable_files") == 0


def test_a_revoked_certificate_is_refused_even_if_its_key_is_also_configured(trusting, save, root, middle, leaf):
    files = {"ca_files": save("ca", root.pem), "crl_files": save("crl", middle.crl(leaf))}
    assert verdict(trusting(files | {"key_files": save("keys", jwks(leaf=leaf.key))}), leaf) == REFUSED


def test_a_replaced_ca_file_ends_the_verdicts_that_rested_on_the_old_one(trusting, save, root, leaf):
    server, successor = trusting({"ca_files": save("ca", root.pem)}), Party.root("successor")
    assert verdict(server, leaf) == ACCEPTED
    save("ca", successor.pem)
    eventually(lambda: verdict(server, successor.issue("leaf")) == ACCEPTED, "the new CA to count")
    assert verdict(server, leaf) == REFUSED


def test_a_cached_verdict_ends_with_the_token_and_with_each_certificate(trusting, save, tmp_path, root, middle, leaf):
    clock = Clock(tmp_path / "clock")
    server = trusting({"ca_files": save("ca", root.pem)}, env=clock.env)
    brief = (-DAY, SHORT_LIFE)
    cases = [
        (leaf, SHORT_LIFE, (401, "MDVM_TOKEN_EXPIRED")),
        (middle.issue("brief", valid=brief), 3600, REFUSED),
        (root.issue("brief", is_ca=True, valid=brief).issue("leaf"), 3600, REFUSED),
    ]
    now, requests = int(time.time()), []
    for party, life, _ in cases:
        wallet = Wallet(server.url, Mdvm(ISSUER, party.key, party.chain)).register()
        requests.append(wallet.attestation(token=wallet.mdvm.token(wallet, exp=now + life)))
        assert requests[-1].send().error == ACCEPTED

    clock.set(SHORT_LIFE + 2)
    eventually(lambda: jose.Token(wallet.challenge()).claims["iat"] > now + SHORT_LIFE + 1, "their end")
    assert [request.send().error for request in requests] == [refusal for *_, refusal in cases]
