"""The crates import each other as docs/explanation/architecture.md says."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from harness.process import BIN, ROOT


@pytest.fixture(scope="module")
def packages():
    """By folder, without those that are tests."""
    command = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    found = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)["packages"]
    by_folder = {str(Path(each["manifest_path"]).parent.relative_to(ROOT)): each for each in found}
    return {folder: each for folder, each in by_folder.items() if not folder.startswith("tests/")}


@pytest.fixture(scope="module")
def layers():
    """The folders in each row of the manual's table, from the top."""
    page = (ROOT / "docs/explanation/architecture.md").read_text()
    table = page.split("| layer | crates |\n| --- | --- |\n")[1].split("\n\n")[0]
    return [set(re.findall(r"`([\w/-]+)`", row)) for row in table.splitlines()]


def test_a_crate_imports_only_from_lower_layers(packages, layers):
    assert sorted(folder for layer in layers for folder in layer) == sorted(packages)
    for at, layer in enumerate(layers):
        for folder in layer:
            own = (each for each in packages[folder]["dependencies"] if "path" in each and each["kind"] != "dev")
            assert {str(Path(each["path"]).relative_to(ROOT)) for each in own} <= set().union(*layers[at + 1 :]), folder


def test_the_top_layer_holds_the_programs_and_none_can_be_imported(packages, layers):
    kinds = {folder: {kind for each in packages[folder]["targets"] for kind in each["kind"]} for folder in packages}
    assert {folder for folder in packages if "bin" in kinds[folder]} == layers[0]
    assert not any("lib" in kinds[folder] for folder in layers[0])


def test_one_crate_parses_and_builds_certificates(packages):
    def uses_x509(package):
        names = {each["name"] for each in package["dependencies"] if each["kind"] != "dev"}
        return names & {"rcgen", "rustls-webpki", "wb-openssl", "x509-parser"}

    assert [folder for folder, package in packages.items() if uses_x509(package)] == ["crates/pki"]


def test_the_relay_alone_links_a_kafka_client(packages):
    linking = [
        folder for folder in packages if any("kafka" in each["name"] for each in packages[folder]["dependencies"])
    ]
    assert linking == ["event-relay"]


@pytest.mark.parametrize("program", ["wb-api-server", "wb-status-publisher", "wbctl"])
def test_a_program_that_loads_an_hsm_s_module_shares_no_openssl_with_it(program):
    """A vendor's module may bring another release of OpenSSL, under the same names."""
    command = ["readelf", "--wide", "--dynamic", "--dyn-syms", BIN / program]
    linked = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    assert "libc.so" in linked
    assert re.findall(r"\b(?:libssl|libcrypto|OPENSSL_init|X509_|EVP_)\w*", linked) == []
