"""A CA that is `openssl` and two files."""

import subprocess


class OfflineCa:
    def __init__(self, folder):
        self.certificate, self.key = folder / "ca.crt", folder / "ca.key"

    @classmethod
    def from_secret(cls, folder, secret):
        ca = cls(folder)
        ca.certificate.write_bytes(secret["tls.crt"])
        ca.key.write_bytes(secret["tls.key"])
        return ca

    @classmethod
    def create(cls, folder, parent=None):
        """It is named for its folder. Without a parent it is a root."""
        folder.mkdir()
        ca, issuer = cls(folder), parent._as_issuer if parent else []
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc", "-keyout", ca.key]
        openssl("req", "-x509", *key, *issuer, "-subj", f"/CN={folder.name}", "-days", 1000, "-out", ca.certificate)
        return ca

    def sign(self, request, days=365):
        """The leaf and this CA's certificate, in PEM."""
        leaf = openssl(
            "x509", "-req", *self._as_issuer, "-days", days, "-copy_extensions", "copy", input=request.encode()
        )
        return leaf + self.certificate.read_bytes()

    @property
    def _as_issuer(self):
        return ["-CA", self.certificate, "-CAkey", self.key]


def openssl(*arguments, input=b""):
    done = subprocess.run(["openssl", *map(str, arguments)], input=input, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
