"""Certificates and keys as real PKIs make them are read, or the part that is not is named."""

import base64
import itertools
import json
import tomllib
from pathlib import Path

import pytest
import tomli_w
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
    pkcs12,
)

from harness import jose
from harness.forms import block, der, openssl, p7b, trusted, with_escapes, with_spaces
from harness.pki import DAY, Party, pem
from harness.process import wbctl
from harness.wallet import Mdvm, Wallet
from mdvm.trust import ACCEPTED, REFUSED, register

CHAIN, CA_FILES, KEY_FILES = "wia_key.certificate_file", "ca_files", "key_files"
RSA_KEY = rsa.generate_private_key(65537, 2048)
UNKNOWN_OID = "1.3.6.1.4.1.32473.1"
UNKNOWN_EXTENSION = x509.UnrecognizedExtension(x509.ObjectIdentifier(UNKNOWN_OID), b"\x05\x00")
POLICIES = x509.CertificatePolicies([x509.PolicyInformation(x509.ObjectIdentifier("0.4.0.194112.1.3"), None)])


class Files:
    """The backend's configuration, with files of the test's own for some keys."""

    def __init__(self, backend, folder):
        self.backend, self.folder = backend, folder
        self.settings = tomllib.loads(Path(backend.config).read_text())
        self.config = Path(backend.config).with_name(f"{backend.database}-{folder.name}.toml")

    def set(self, key, content):
        """A key without a section is one of the MDVM issuer's."""
        section, _, name = key.rpartition(".")
        if section:
            self.settings[section][name] = self.save(key.replace("_", "-"), content)
        else:
            self.settings["mdvm"]["issuers"][0][name] = [self.save(key.replace("_", "-"), content)]
        self.config.write_text(tomli_w.dumps(self.settings))

    def save(self, name, content):
        (self.folder / name).touch(0o600)
        (self.folder / name).write_bytes(content)
        return str(self.folder / name)

    def check(self):
        return wbctl("check", "--config", self.config, env=self.backend.env, check=False)

    def failures(self):
        done = self.check()
        assert done.returncode == 1, done.stdout + done.stderr
        return lines(done.stdout, "FAILED")

    def start(self):
        return self.backend.start_api(config=self.config)

    def verify(self, wia, anchors):
        return wbctl("verify", wia.text, "--trust-anchor", self.save("anchors", anchors), check=False)


@pytest.fixture
def files(backend, tmp_path):
    return Files(backend, tmp_path)


@pytest.fixture(scope="module")
def wia_key(backend):
    return jose.read_certificates(backend.trust_anchor.with_name("wia.crt"))[0].public_key()


def hierarchy(public_key=None, root=None, authority=None, leaf=None):
    """A leaf, its authority and their root, each made with these options."""
    top = Party.root("root", **(root or {}))
    middle = top.issue("authority", is_ca=True, **(authority or {}))
    return [middle.issue("leaf", public_key, **(leaf or {})), middle, top]


def attest(backend, server):
    wallet = backend.wallet().register()
    wallet.api_url = server.url
    return wallet.attest()


def verdict(server, party):
    return register(server, party.key, party.chain[:-1]).error


def lines(text, start):
    return "\n".join(line for line in text.splitlines() if line.startswith(start))


def logged_warnings(server):
    return "\n".join(line for line in server.log.splitlines() if json.loads(line)["level"] == "WARN")


def public(key):
    return key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)


def private(key, form=PrivateFormat.PKCS8, password=None):
    return key.private_bytes(Encoding.PEM, form, BestAvailableEncryption(password) if password else NoEncryption())


def each(write):
    return lambda *parties: b"".join(map(write, parties))


FORMS = {
    "TRUSTED CERTIFICATE": each(trusted),
    "TRUSTED CERTIFICATE with uses": each(lambda party: trusted(party, "-addtrust", "anyExtendedKeyUsage")),
    "X509 CERTIFICATE": each(lambda party: block("X509 CERTIFICATE", der(party))),
    "PKCS7": lambda *parties: block("PKCS7", p7b(parties)),
    "CMS": lambda *parties: block("CMS", p7b(parties)),
    "streamed p7b": lambda *parties: p7b(parties, is_streamed=True),
    "streamed PKCS7": lambda *parties: block("PKCS7", p7b(parties, is_streamed=True)),
    "DER": each(der),
    "base64": lambda *parties: base64.b64encode(each(der)(*parties)),
    "base64 in lines": lambda *parties: base64.encodebytes(each(der)(*parties)),
    "spaces": lambda *parties: with_spaces(pem(*parties)),
    "escapes": lambda *parties: with_escapes(pem(*parties)),
}


@pytest.mark.parametrize("is_streamed", [False, True])
def test_openssl_reads_the_p7b_files_of_these_tests(is_streamed):
    chain = hierarchy()
    found = openssl("pkcs7", "-inform", "DER", "-print_certs", input=p7b(chain, is_streamed=is_streamed))
    assert x509.load_pem_x509_certificates(found) == chain[0].chain


@pytest.mark.parametrize("form", FORMS)
def test_every_file_of_certificates_may_have_this_form(backend, files, wia_key, form):
    write, ours, stranger = FORMS[form], hierarchy(wia_key), Party.root("stranger")
    (signer, _, mdvm_root), pinned = hierarchy(), hierarchy()[0]
    tls_ca, admin, database = (
        Party.read(backend.admin_ca.with_name(name)) for name in ("ca", "admin-server", "database-client")
    )
    for key, parties in {
        CHAIN: ours,
        CA_FILES: [stranger, mdvm_root],
        KEY_FILES: [stranger.issue("other"), pinned],
        "admin.certificate_file": [admin],
        "admin.client_ca_file": [stranger, tls_ca],
        "database.certificate_file": [database],
        "database.ca_file": [stranger, tls_ca],
    }.items():
        files.set(key, write(*parties))

    done = files.check()
    assert done.returncode == 0, done.stdout + done.stderr
    unused = lines(done.stderr, "WARNING files")
    assert "list of purposes" in unused if form == "TRUSTED CERTIFICATE with uses" else not unused
    with files.start() as server:
        assert (verdict(server, signer), register(server, pinned.key).error) == (ACCEPTED, ACCEPTED)
        assert backend.admin("GET", "/admin/v1/audit-log", url=server.admin_url).status == 200
        wallet = Wallet(server.url, Mdvm(backend.mdvm_issuer, pinned.key))
        wia = wallet.register().attest()
    assert wia.chain == ours[0].chain[:2]
    done = files.verify(wia, write(stranger, ours[2], Party.read(backend.trust_anchor)))
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("label", ["TRUSTED CERTIFICATE", "X509 CERTIFICATE", "CMS", "streamed PKCS7"])
def test_an_intermediate_in_another_form_than_its_leaf_is_in_x5c(backend, files, wia_key, label):
    leaf, authority, _ = hierarchy(wia_key)
    files.set(CHAIN, leaf.pem + FORMS[label](authority))
    with files.start() as server:
        assert attest(backend, server).chain == leaf.chain[:2]


@pytest.mark.parametrize(
    "spoil",
    [with_spaces, with_escapes, lambda text: b"".join(text.splitlines()[1:-1])],
    ids=["spaces", "escapes", "base64"],
)
@pytest.mark.parametrize("form", [PrivateFormat.PKCS8, PrivateFormat.TraditionalOpenSSL], ids=["PKCS8", "SEC1"])
def test_a_key_may_have_lost_its_line_breaks(backend, files, spoil, form):
    signing = jose.new_key()
    files.set(KEY_FILES, spoil(public(signing)))
    for section, name in ("admin", "admin-server.key"), ("database", "database-client.key"):
        files.set(f"{section}.key_file", spoil(private(jose.read_key(backend.admin_ca.with_name(name)), form)))
    with files.start() as server:
        assert register(server, signing).error == ACCEPTED
        assert backend.admin("GET", "/admin/v1/audit-log", url=server.admin_url).status == 200


@pytest.mark.parametrize(
    ("key", "extra", "name"),
    [
        (CA_FILES, private(jose.new_key()), "PRIVATE KEY"),
        (CA_FILES, block("SOMETHING NEW", b"\x05\x00"), "SOMETHING NEW"),
        (CA_FILES, Party.root("root").crl(), "CRL"),
        (KEY_FILES, public(RSA_KEY), "rsaEncryption"),
        (KEY_FILES, Party.root("root").issue("an RSA signer", key=RSA_KEY).pem, "an RSA signer"),
        (CHAIN, block("SOMETHING NEW", b"\x05\x00"), "SOMETHING NEW"),
        ("admin.client_ca_file", public(RSA_KEY), "PUBLIC KEY"),
        ("database.ca_file", private(jose.new_key()), "PRIVATE KEY"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_block_that_is_not_used_is_named_by_check_and_in_the_log(backend, files, key, extra, name):
    usual = {CHAIN: backend.trust_anchor.with_name("wia.crt"), CA_FILES: backend.mdvm_chain.with_name("ca.crt")}
    files.set(key, extra + (usual | {KEY_FILES: backend.mdvm_chain}).get(key, backend.admin_ca).read_bytes())
    done = files.check()
    assert done.returncode == 0 and name in lines(done.stderr, "WARNING"), done.stdout + done.stderr
    with files.start() as server:
        assert name in logged_warnings(server)


def test_a_block_that_is_not_used_is_named_by_verify(backend, files, wallet):
    done = files.verify(wallet.attest(), backend.trust_anchor.read_bytes() + private(jose.new_key()))
    assert done.returncode == 0 and "PRIVATE KEY" in lines(done.stderr, "WARNING"), done.stdout + done.stderr


def as_pkcs12(party, encryption):
    return pkcs12.serialize_key_and_certificates(b"name", party.key, party.certificate, None, encryption)


def without_a_beginning(party):
    return party.pem + party.issue("second").pem.split(b"\n", 1)[1]


@pytest.mark.parametrize(
    ("key", "write", "cause"),
    [
        ("admin.key_file", lambda party: as_pkcs12(party, BestAvailableEncryption(b"secret")), "PKCS #12"),
        ("admin.certificate_file", lambda party: as_pkcs12(party, NoEncryption()), "PKCS #12"),
        (CA_FILES, lambda party: as_pkcs12(party, BestAvailableEncryption(b"secret")), "PKCS #12"),
        ("admin.key_file", lambda party: private(party.key, password=b"secret"), "ENCRYPTED PRIVATE KEY"),
        ("database.key_file", lambda party: private(party.key, PrivateFormat.TraditionalOpenSSL, b"x"), " encrypted"),
        (CA_FILES, without_a_beginning, "BEGIN"),
        (KEY_FILES, without_a_beginning, "BEGIN"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_for_what_it_is(files, key, write, cause):
    files.set(key, write(Party.root("root")))
    failures = files.failures()
    assert key in failures and cause in failures


EXPIRED, EARLY = (-2 * DAY, -DAY), (DAY, 2 * DAY)


@pytest.mark.parametrize("order", [1, -1], ids=["twin last", "twin first"])
@pytest.mark.parametrize(
    ("bundle", "trusted_roots"),
    [
        ("authority twin", "root other"),
        ("authority root twin other", "root other"),
        ("authority root twin", "root"),
        ("authority expired_twin", "root"),
        ("authority expired_twin other", "root"),
        ("authority root predecessor", "root"),
        ("authority root successor", "root"),
        ("authority root root_twin", "root"),
        ("authority root root_twin other", "root"),
        ("authority root expired_root_twin other", "root"),
    ],
)
def test_a_valid_path_is_chosen_from_a_bundle_with_twins(backend, files, wia_key, bundle, trusted_roots, order):
    (leaf, authority, root), other = hierarchy(wia_key), Party.root("other root")
    parties = {
        "authority": authority,
        "root": root,
        "other": other,
        "twin": other.issue("authority", key=authority.key, is_ca=True),
        "expired_twin": other.issue("authority", key=authority.key, is_ca=True, valid=EXPIRED),
        "predecessor": root.issue("authority", key=authority.key, is_ca=True, valid=EXPIRED),
        "successor": root.issue("authority", key=authority.key, is_ca=True, valid=EARLY),
        "root_twin": other.issue("root", key=root.key, is_ca=True),
        "expired_root_twin": other.issue("root", key=root.key, is_ca=True, valid=EXPIRED),
    }
    files.set(CHAIN, pem(*[leaf, *map(parties.get, bundle.split())][::order]))
    done = files.check()
    assert done.returncode == 0, done.stdout + done.stderr
    with files.start() as server:
        x5c = attest(backend, server).chain

    assert x5c[0] == leaf.certificate
    for subject, issuer in itertools.pairwise(x5c):
        subject.verify_directly_issued_by(issuer)
    roots = files.save("roots", pem(*map(parties.get, trusted_roots.split())))
    sent = files.save("x5c", b"".join(certificate.public_bytes(Encoding.PEM) for certificate in x5c))
    openssl("verify", "-trusted", roots, "-untrusted", sent, sent)
    if "root_twin" not in bundle:
        assert "CN=authority" in lines(done.stderr, "WARNING") and "CN=authority" in logged_warnings(server)


def on_curve(curve, digest):
    def make(public_key):
        root, authority = ({"key": ec.generate_private_key(curve()), "digest": digest} for _ in range(2))
        return hierarchy(public_key, root, authority, {"digest": digest})

    return make


def with_sha1(at):
    """The cryptography package signs no certificate with SHA-1. Under RSA, no length differs from SHA-256's."""

    def make(public_key):
        chain = hierarchy(public_key, **{"root" if at else "authority": {"key": RSA_KEY}})
        sha256, sha1 = (bytes.fromhex(f"06092a864886f70d0101{last}") for last in ("0b", "05"))
        old = chain[at].certificate
        signature = RSA_KEY.sign(old.tbs_certificate_bytes.replace(sha256, sha1), padding.PKCS1v15(), hashes.SHA1())
        new = x509.load_der_x509_certificate(der(chain[at]).replace(sha256, sha1).replace(old.signature, signature))
        certificates = [new if certificate == old else certificate for certificate in chain[0].chain]
        return [Party(party.key, certificates[index:]) for index, party in enumerate(chain)]

    return make


def with_options(**options):
    return lambda public_key: hierarchy(public_key, **options)


SOUND = {
    "brainpoolP256r1": on_curve(ec.BrainpoolP256R1, hashes.SHA256),
    "brainpoolP384r1": on_curve(ec.BrainpoolP384R1, hashes.SHA384),
    "brainpoolP384r1 with SHA-256": on_curve(ec.BrainpoolP384R1, hashes.SHA256),
    "brainpoolP512r1": on_curve(ec.BrainpoolP512R1, hashes.SHA512),
    "a root that signed itself with SHA-1": with_sha1(2),
    "critical policies on the leaf": with_options(leaf={"extensions": [(POLICIES, True)]}),
    "critical policies on the authority": with_options(authority={"extensions": [(POLICIES, True)]}),
}
# How to make each, what names its fault, and whether the fault shows in the CAs alone.
UNSOUND = {
    "P-192": (on_curve(ec.SECP192R1, hashes.SHA256), "prime192v1", True),
    "RSA-1024": (with_options(authority={"key": rsa.generate_private_key(65537, 1024)}), "1024", True),
    "SHA-1 on the leaf": (with_sha1(0), "sha1WithRSA", False),
    "SHA-1 on the authority": (with_sha1(1), "sha1WithRSA", False),
    "extension on the leaf": (with_options(leaf={"extensions": [(UNKNOWN_EXTENSION, True)]}), UNKNOWN_OID, False),
    "extension on the CA": (with_options(authority={"extensions": [(UNKNOWN_EXTENSION, True)]}), UNKNOWN_OID, True),
}


@pytest.mark.parametrize("kind", SOUND)
def test_such_a_chain_is_accepted_as_ours_and_as_the_mdvms(backend, files, wia_key, kind):
    ours, (signer, _, mdvm_root) = SOUND[kind](wia_key), SOUND[kind](None)
    files.set(CHAIN, pem(*ours))
    files.set(CA_FILES, mdvm_root.pem + backend.mdvm_chain.with_name("ca.crt").read_bytes())
    done = files.check()
    assert done.returncode == 0, done.stdout + done.stderr
    with files.start() as server:
        assert verdict(server, signer) == ACCEPTED
        impostor = Party(SOUND[kind](None)[1].key, signer.chain[1:]).issue("leaf")
        assert verdict(server, impostor) == REFUSED
        wia = attest(backend, server)
    assert wia.chain == ours[0].chain[:2]
    done = files.verify(wia, ours[2].pem + backend.trust_anchor.read_bytes())
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("kind", UNSOUND)
def test_a_chain_of_ours_that_cannot_be_verified_fails_the_check_by_name(files, wia_key, kind):
    make, cause, _ = UNSOUND[kind]
    files.set(CHAIN, pem(*make(wia_key)))
    assert cause in files.failures()
    with files.start() as server:
        assert cause in logged_warnings(server)


@pytest.mark.parametrize("kind", [kind for kind, (*_, shows_in_cas) in UNSOUND.items() if shows_in_cas])
def test_an_mdvms_ca_that_cannot_be_used_fails_the_check_by_name(files, kind):
    make, cause, _ = UNSOUND[kind]
    files.set(CA_FILES, pem(*make(None)[1:]))
    assert cause in files.failures()
    with files.start() as server:
        assert cause in logged_warnings(server)


@pytest.mark.parametrize("kind", UNSOUND)
def test_an_mdvms_chain_that_cannot_be_verified_is_refused_by_name(files, kind):
    make, cause, _ = UNSOUND[kind]
    signer, _, root = make(None)
    files.set(CA_FILES, root.pem)
    with files.start() as server:
        answer = register(server, signer.key, signer.chain[:2])
    assert answer.error == REFUSED and cause in answer.json["description"], answer.body
