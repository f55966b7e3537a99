import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from cryptography import x509

from api.hsm import pkcs11_tool
from api.site import Site
from harness import jose
from harness.process import eventually, wbctl
from mdvm import drafts


@pytest.fixture
def keys(hsm_stack):
    return partial(wbctl, "keys", "--config", hsm_stack.config)


def test_a_key_is_generated_once_listed_certified_and_destroyed(keys):
    def listed():
        return [key for key in json.loads(keys("list", "--json").stdout) if key["label"] == "new key"]

    assert keys("generate", "new key").stdout.startswith("generated")
    assert keys("generate", "new key").stdout.startswith("found")
    text = keys("csr", "new key", "--subject", "C=DE", "--subject", "CN=Büro", "--dns-name", "example.org").stdout
    request = x509.load_pem_x509_csr(text.encode())
    assert request.is_signature_valid and request.subject.rfc4514_string() == "CN=Büro,C=DE"
    assert list(request.extensions.get_extension_for_class(x509.SubjectAlternativeName).value) == [
        x509.DNSName("example.org")
    ]
    assert listed() == [{"label": "new key", "thumbprint": jose.thumbprint(request), "protected": True}]
    assert keys("destroy", "new key", check=False).returncode == 2 and listed()
    keys("destroy", "new key", "--yes")
    assert not listed()


def hold_ceremony(stack, label, *options):
    pkcs11_tool(stack, "--keypairgen", "--key-type=EC:prime256v1", "--usage-sign", f"--label={label}", *options)


def test_a_key_without_an_id_is_not_given_the_public_half_of_another(hsm_stack, keys):
    for label in "whole", "halved":
        hold_ceremony(hsm_stack, label)
    pkcs11_tool(hsm_stack, "--delete-object", "--type=pubkey", "--label=halved")

    assert "has no P-256 public key" in keys("csr", "halved", check=False).stderr
    keys("destroy", "halved", "--yes")
    assert x509.load_pem_x509_csr(keys("csr", "whole").stdout.encode()).is_signature_valid


def test_a_public_half_with_a_label_of_its_own_goes_with_the_last_key_of_its_id(hsm_stack, keys, tmp_path):
    half = ["--type=pubkey", "--id=7a"]
    hold_ceremony(hsm_stack, "first", "--id=7a")
    pkcs11_tool(hsm_stack, "--read-object", *half, "--output-file", tmp_path / "half")
    hold_ceremony(hsm_stack, "second", "--id=7a")
    for _ in range(2):
        pkcs11_tool(hsm_stack, "--delete-object", *half)
    pkcs11_tool(hsm_stack, "--write-object", tmp_path / "half", *half, "--label=first-public")

    keys("destroy", "second", "--yes")
    assert x509.load_pem_x509_csr(keys("csr", "first").stdout.encode()).is_signature_valid
    keys("destroy", "first", "--yes")
    assert "first-public" not in pkcs11_tool(hsm_stack, "--list-objects")


@pytest.mark.parametrize(
    ("kind", "value"), [(drafts.EMAIL, "pki@example.org"), ("0.9.2342.19200300.100.1.25", "example")]
)
def test_an_e_mail_address_and_a_domain_component_are_requested_as_ia5_strings(keys, kind, value):
    request = x509.load_pem_x509_csr(keys("csr", "wia", "--subject", f"{kind}={value}").stdout.encode())
    assert drafts.oid(kind) + drafts.tagged(drafts.IA5, value.encode()) in request.tbs_certrequest_bytes


def test_a_country_that_is_no_code_of_two_letters_gets_a_warning(keys):
    for name in "C", "2.5.4.6":
        assert "two letters" in keys("csr", "wia", "--subject", f"{name}=Germany").stderr
    assert keys("csr", "wia", "--subject", "C=DE").stderr == ""


def test_processes_that_log_in_at_the_same_moment_all_find_the_token_and_its_keys(keys):
    with ThreadPoolExecutor(4) as processes:
        listings = set(processes.map(lambda _: keys("list").stdout, range(200)))
    assert listings == {keys("list").stdout} and "wia" in listings.pop()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["destroy", "wia", "--yes"], "the configuration signs with wia"),
        (["csr", "absent"], '0 keys have the label "absent"'),
        (["csr", "wia", "--subject", "name"], "NAME=VALUE"),
        (["csr", "wia", "--extension", "2.999.1=BQA=", "--extension", "2.999.1=BQA="], "extension 2.999.1 already"),
        (["csr", "wia", "--extension", "2.5.29.15=AwIHgA=="], "extension 2.5.29.15 already"),
    ],
)
def test_a_refusal_names_its_cause(keys, arguments, cause):
    done = keys(*arguments, check=False)
    assert done.returncode == 1 and cause in done.stderr


def test_both_keys_rotate_by_hand_one_server_at_a_time_and_earlier_wias_still_resolve(hsm_stack, keys, tmp_path):
    anchor, new = hsm_stack.trust_anchor, {}
    with Site(hsm_stack, tmp_path / "site") as site:
        wallet, revoked = site.start().wallet().register(), site.wallet().register()
        earlier, revoked_wia = wallet.attest(), revoked.attest()
        revoked.revoke()
        eventually(lambda: site.is_invalid(revoked_wia))

        for purpose in ("wia", "status"):
            label, chain = f"{purpose}-next", tmp_path / f"{purpose}.crt"
            keys("generate", label)
            issue = ["openssl", "x509", "-req", "-CA", anchor, "-CAkey", anchor.with_suffix(".key"), "-days", "365"]
            issue += ["-copy_extensions", "copy", "-out", chain]
            subprocess.run(issue, input=keys("csr", label).stdout, text=True, check=True)
            new |= {
                f"WB_{purpose.upper()}_KEY__LABEL": label,
                f"WB_{purpose.upper()}_KEY__CERTIFICATE_FILE": str(chain),
            }
        wbctl("check", "--config", site.config, env=site.env | new)

        for server, serving in ((site.one, site.other), (site.other, site.one), (site.publisher, site.one)):
            assert server.stop() == 0
            wallet.api_url = serving.url
            assert wallet.attest(earlier.instance).verify(anchor).entry == earlier.entry
            server.env |= new
            server.start()
            server.wait_until_ready()

        assert wallet.attest().verify(anchor).chain == jose.read_certificates(tmp_path / "wia.crt")
        eventually(lambda: site.status_list(earlier.entry[0]).chain == jose.read_certificates(tmp_path / "status.crt"))
        codes = [wbctl("verify", wia.text, "--trust-anchor", anchor, check=False) for wia in (earlier, revoked_wia)]
        assert [done.returncode for done in codes] == [0, 3]
        assert "ERROR" not in site.publisher.log
