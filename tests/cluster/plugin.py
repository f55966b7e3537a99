"""The kubectl plugin, called through kubectl."""

import os
import subprocess
import tarfile

from harness.process import BIN


class Plugin:
    """It runs in `folder`. `options` follow every command's own arguments."""

    def __init__(self, namespace, folder, *options):
        self.folder, self.options = folder, ["--namespace", namespace.name, *options]

    def run(self, *arguments, input=b""):
        """The standard output."""
        done = self.call(*arguments, input=input)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.decode()

    def error(self, *arguments, input=b""):
        """The command must fail with one line, which is returned."""
        done = self.call(*arguments, input=input)
        complaint = done.stderr.decode()
        assert done.returncode == 1 and complaint.startswith("error: ") and complaint.count("\n") == 1, done
        return complaint

    def report(self, *arguments):
        """The text of each file in the bundle, by its path."""
        with tarfile.open(self.folder / self.run("report", *arguments).strip(), "r:gz") as bundle:
            return {each.name: bundle.extractfile(each).read().decode() for each in bundle if each.isfile()}

    def call(self, *arguments, input=b""):
        command = ["kubectl", "wallet-backend", *map(str, [*arguments, *self.options])]
        env = os.environ | {"PATH": f"{BIN.resolve()}:{os.environ['PATH']}"}
        return subprocess.run(command, input=input, capture_output=True, cwd=self.folder, env=env)
