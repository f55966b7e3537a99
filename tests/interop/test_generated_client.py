"""Clients that openapi-generator writes from the served document."""

import base64
import re
import subprocess
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    NoEncryption,
    PrivateFormat,
    pkcs12,
)

from harness import http, jose
from harness.process import CACHE, eventually

pytestmark = pytest.mark.long(part="issuers")

JARS, PASSWORD = f"{CACHE}/generator/jars/*", "password"
GENERATOR = "org.openapitools.codegen.OpenAPIGenerator"
JAVA = ["java", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def generate(stack, folder, *options):
    """It fails on a document that the generator finds fault with. Returns the folder of the sources."""
    document = folder / "openapi.json"
    document.write_bytes(http.get(f"{stack.api_url}/openapi.json").body)
    run(
        *JAVA,
        "-cp",
        JARS,
        "org.openapitools.codegen.OpenAPIGenerator",
        "generate",
        "-i",
        document,
        "-o",
        folder,
        *options,
    )
    return folder / "src/main"


def key_stores(stack, folder):
    """The options with which Java takes the admin's certificate, and trusts the server's."""
    key, [certificate, *_] = jose.read_key(stack.admin_key), jose.read_certificates(stack.admin_cert)
    encryption = BestAvailableEncryption(PASSWORD.encode())
    (folder / "key.p12").write_bytes(
        pkcs12.serialize_key_and_certificates(b"admin", key, certificate, None, encryption)
    )
    trusted = [pkcs12.PKCS12Certificate(jose.read_certificates(stack.admin_ca)[0], b"ca")]
    (folder / "trust.p12").write_bytes(pkcs12.serialize_java_truststore(trusted, encryption))
    for kind in "key", "trust":
        yield f"-Djavax.net.ssl.{kind}Store={folder / kind}.p12"
        yield f"-Djavax.net.ssl.{kind}StorePassword={PASSWORD}"


def test_a_java_client_registers_attests_looks_up_and_revokes(shared_stack, tmp_path):
    stack, wallet = shared_stack, shared_stack.wallet()
    sources = generate(stack, tmp_path, "-g", "java", "--library", "native", "-p", "openApiNullable=false")
    program = Path(__file__).parent / "generated/Life.java"
    run("javac", "-cp", JARS, "-sourcepath", sources / "java", "-d", tmp_path / "classes", program)

    key = base64.b64encode(wallet.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()))
    options = [*key_stores(stack, tmp_path), "-cp", f"{tmp_path / 'classes'}:{JARS}"]
    wia, *steps = run(*JAVA, *options, "Life", stack.api_url, stack.admin_url, key, stack.mdvm.token(wallet)).split()
    assert steps == ["VALID", "1", "REVOKED", "ACCOUNT_REVOKED"]
    eventually(lambda: stack.is_invalid(jose.Token(wia).verify(stack.trust_anchor)), "the revocation")


def test_a_kotlin_client_can_name_a_wallet_by_any_one_member(shared_stack, tmp_path):
    [selector] = generate(shared_stack, tmp_path, "-g", "kotlin").rglob("Selector.kt")
    optional = re.findall(r"val (\w+): [\w.]+\? = null", selector.read_text())
    assert sorted(optional) == ["keyThumbprint", "mdvmWiId", "status", "wpbWiId"]
