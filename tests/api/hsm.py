"""A stack's SoftHSM token, through OpenSC's pkcs11-tool."""

import os
import subprocess
import tomllib
from pathlib import Path

from harness.pki import Party
from harness.process import wbctl


def pkcs11_tool(stack, *arguments):
    config = Path(stack.config)
    hsm = tomllib.loads(config.read_text())["hsm"]
    pin = (config.parent / hsm["pin_file"]).read_text()
    command = ["pkcs11-tool", "--module", hsm["module"], "--token-label", hsm["token_label"], "--pin", pin, *arguments]
    return subprocess.run(
        command, env=os.environ | hsm["environment"], capture_output=True, text=True, check=True
    ).stdout


def access(stack, label):
    """What the token says about a private key, such as `sensitive` and `never extractable`."""
    for entry in pkcs11_tool(stack, "--list-objects", "--type", "privkey").split("Private Key Object")[1:]:
        fields = {
            name.strip(): value.strip() for name, _, value in (line.partition(":") for line in entry.splitlines())
        }
        if fields["label"] == label:
            return set(fields["Access"].split(", "))
    raise LookupError(label)


def certified(stack, label, file, **options):
    """Has the stack's CA certify a key, and returns the variables that make it the WIA key."""
    request = wbctl("keys", "csr", label, "--config", stack.config).stdout
    file.write_bytes(Party.read(stack.trust_anchor).answer(request, **options).pem)
    return {"WB_WIA_KEY__LABEL": label, "WB_WIA_KEY__CERTIFICATE_FILE": str(file)}
