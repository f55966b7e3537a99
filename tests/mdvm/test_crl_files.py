"""A configured CRL is applied, or refused by name. None is passed over in silence."""

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.name import _ASN1Type as StringType

from harness.forms import block, p7b, with_escapes
from harness.pki import DAY, Party, crl_entry, pem
from harness.process import wbctl
from mdvm.trust import ACCEPTED, REFUSED, configuration, register

UNKNOWN_OID = "1.3.6.1.4.1.32473.1"
UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier(UNKNOWN_OID), b"\x05\x00")


def name(text, string_type=StringType.UTF8String):
    country = x509.NameAttribute(x509.NameOID.COUNTRY_NAME, "DE")
    return x509.Name([country, x509.NameAttribute(x509.NameOID.COMMON_NAME, text, string_type)])


@pytest.fixture
def root():
    return Party.root(name("Device CA"))


@pytest.fixture
def files(save, root):
    return lambda crl: {"ca_files": save("ca", root.pem), "crl_files": save("crl", crl)}


@pytest.fixture
def check(shared_stack):
    return lambda issuer: wbctl("check", "--config", configuration(shared_stack, [issuer]), check=False)


def is_revoked(server, party):
    answer = register(server, party.key, party.chain)
    assert answer.error == ACCEPTED or (answer.error == REFUSED and "is revoked" in answer.json["description"])
    return answer.error == REFUSED


def warnings(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return "\n".join(line for line in done.stderr.splitlines() if line.startswith("WARNING") and "CRL" in line)


@pytest.mark.parametrize(
    ("of_ca", "in_crl"),
    [
        pytest.param(name("Device CA"), name("Device CA", StringType.PrintableString), id="PrintableString"),
        pytest.param(name("Device CA", StringType.PrintableString), name("Device CA"), id="UTF8String"),
        pytest.param(name("Device CA"), name("Device CA", StringType.T61String), id="TeletexString"),
        pytest.param(name("Geräte CA"), name("Geräte CA", StringType.BMPString), id="BMPString"),
        pytest.param(name("Device CA"), name("DEVICE ca"), id="case"),
        pytest.param(name("Geräte CA"), name("GERÄTE CA"), id="case beyond ASCII"),
        pytest.param(name("Device CA"), name(" Device   CA "), id="spaces"),
    ],
)
def test_a_crl_counts_however_it_spells_its_issuer(trusting, save, of_ca, in_crl):
    root = Party.root(of_ca)
    revoked, spared = root.issue("revoked"), root.issue("spared")
    crl = root.crl(revoked, issuer_name=in_crl)
    server = trusting({"ca_files": save("ca", root.pem), "crl_files": save("crl", crl)})
    assert (is_revoked(server, revoked), is_revoked(server, spared)) == (True, False)


def test_a_serial_number_on_another_issuers_crl_revokes_nothing(trusting, files, root):
    leaf = root.issue("leaf")
    assert not is_revoked(trusting(files(Party.root(name("DeviceCA")).crl(leaf))), leaf)


FORMS = {
    "p7b": lambda root, crl: p7b(crls=[crl]),
    "streamed p7b with its CA": lambda root, crl: p7b([root], [crl], is_streamed=True),
    "PKCS7": lambda root, crl: block("PKCS7", p7b(crls=[crl])),
    "PKCS7 after a plain CRL": lambda root, crl: root.crl() + block("PKCS7", p7b(crls=[crl])),
    "escapes": lambda root, crl: with_escapes(block("X509 CRL", crl)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_crl_may_have_this_form(trusting, files, root, form):
    leaf = root.issue("leaf")
    assert is_revoked(trusting(files(FORMS[form](root, root.crl(leaf, encoding=Encoding.DER)))), leaf)


def test_an_indirect_crl_revokes_for_the_issuer_that_an_entry_or_one_before_it_names(trusting, files, root):
    """RFC 5280 §5.3.3."""
    leaves = before, named, following, after = [root.issue(f"leaf {number}") for number in range(4)]
    ours, theirs = (
        (x509.CertificateIssuer([x509.DirectoryName(issuer)]), True)
        for issuer in (name("Device CA", StringType.PrintableString), name("Other CA"))
    )
    indirect = x509.IssuingDistributionPoint(None, None, False, False, None, True, False), True
    entries = before, crl_entry(named, ours), following, crl_entry(after, theirs)
    server = trusting(files(Party.root("CRL signer").crl(*entries, extensions=[indirect])))
    assert [is_revoked(server, leaf) for leaf in leaves] == [False, True, True, False]


@pytest.mark.parametrize("place", ["list", "entry"])
def test_an_unknown_extension_stops_the_start_and_fails_the_check_if_it_is_critical(
    trusting, files, check, root, place
):
    leaf = root.issue("leaf")

    def crl(*extension):
        return root.crl(leaf, extensions=[extension]) if place == "list" else root.crl(crl_entry(leaf, extension))

    assert is_revoked(trusting(files(crl(UNKNOWN, False))), leaf)
    issuer = files(crl(UNKNOWN, True))
    done = check(issuer)
    assert done.returncode == 1 and "crl_files" in done.stdout and UNKNOWN_OID in done.stdout, done.stdout
    server = trusting(issuer, ready=False)
    assert server.child.wait(60) == 1 and UNKNOWN_OID in server.log


def test_a_crl_that_is_out_of_date_counts_with_a_warning(trusting, files, check, root):
    leaf = root.issue("leaf")
    assert not warnings(check(files(root.crl(leaf))))
    issuer = files(root.crl(leaf, valid=(-2 * DAY, -DAY)))
    assert is_revoked(trusting(issuer), leaf)
    assert "Device CA" in warnings(check(issuer))


def test_a_crl_of_a_ca_that_is_not_configured_counts_with_a_warning(trusting, files, check, root):
    middle = root.issue("middle", is_ca=True)
    leaf = middle.issue("leaf")
    issuer = files(middle.crl(leaf))
    assert is_revoked(trusting(issuer), leaf)
    assert "CN=middle" in warnings(check(issuer))


def test_a_revoked_ca_takes_the_configured_cas_below_it_along(trusting, save, check, root):
    policy = root.issue("policy", is_ca=True)
    issuing = policy.issue("issuing", is_ca=True)
    leaf = issuing.issue("leaf")
    issuer = {"ca_files": save("ca", pem(root, policy, issuing)), "crl_files": save("crl", root.crl(policy))}
    server = trusting(issuer)
    for length in (1, 2):
        answer = register(server, leaf.key, leaf.chain[:length])
        assert answer.error == REFUSED and 'CN=policy" is revoked' in answer.json["description"]
    assert not is_revoked(server, root.issue("another leaf"))
    assert "CN=policy" in warnings(check(issuer))


def test_a_ca_that_was_certified_anew_outlives_its_revoked_certificate(trusting, save, root):
    revoked = root.issue("policy", is_ca=True)
    renewed = root.issue("policy", key=revoked.key, is_ca=True)
    issuing = renewed.issue("issuing", is_ca=True)
    files = {"ca_files": save("ca", pem(root, revoked, renewed, issuing)), "crl_files": save("crl", root.crl(revoked))}
    assert not is_revoked(trusting(files), issuing.issue("leaf"))
