"""A real S3 server: SeaweedFS."""

import secrets
import sys
from pathlib import Path

import boto3
import botocore.config
import botocore.exceptions

from .process import Process, eventually, free_port


class S3(Process):
    BUCKET, PREFIX = "lists", "status"

    def __init__(self, folder):
        Path(folder).mkdir(parents=True)
        parts = ("s3", "master", "volume", "filer")
        self.ports = {f"{part}.port{kind}": free_port() for part in parts for kind in ("", ".grpc")}
        self.port, self.credentials = self.ports["s3.port"], (secrets.token_hex(8), secrets.token_hex(16))
        self.endpoint = f"http://127.0.0.1:{self.port}"
        command = [Path(sys.executable).with_name("weed"), "server", "-s3", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"]
        command += [f"-dir={folder}", "-master.volumeSizeLimitMB=64", "-volume.max=100", "-master.telemetry=false"]
        command += [f"-{name}={port}" for name, port in self.ports.items()]
        # Iceberg has a fixed port, over which a second server would end.
        command += ["-s3.port.iceberg=0"]
        env = dict(zip(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), self.credentials, strict=True))
        super().__init__(command, Path(folder) / "weed.log", env)
        config = botocore.config.Config(retries={"max_attempts": 0}, proxies={})
        session = boto3.Session(*self.credentials, region_name="us-east-1")
        self.client = session.client("s3", endpoint_url=self.endpoint, config=config)
        try:
            eventually(lambda: not self.is_running or self._takes_objects(), "the S3 server")
            assert self.is_running, self.log[-2000:]
        except BaseException:
            self.stop()
            raise

    def server_env(self, endpoint=None, prefix=PREFIX):
        """Points a server at this store, or at a proxy in front of it."""
        return {
            "WB_BUCKET__URL": f"s3://{self.BUCKET}/{prefix}",
            "AWS_ENDPOINT": endpoint or self.endpoint,
            "AWS_ALLOW_HTTP": "true",
            "AWS_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": self.credentials[0],
            "AWS_SECRET_ACCESS_KEY": self.credentials[1],
        }

    def read(self, name, prefix=PREFIX):
        """`name` may be a list's URI."""
        return self.client.get_object(Bucket=self.BUCKET, Key=f"{prefix}/{name.rsplit('/', 1)[-1]}")["Body"].read()

    def stop(self, number=9):
        status = super().stop(number)
        for port in self.ports.values():
            for socket in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                socket.unlink(missing_ok=True)
        return status

    def _takes_objects(self):
        try:
            if not self.client.list_buckets()["Buckets"]:
                self.client.create_bucket(Bucket=self.BUCKET)
            # After its first upload, SeaweedFS 4.18 holds all others until it has run for 15 s. A publisher would give
            # its own up, and they would land later, in the middle of a test.
            return all(self.client.put_object(Bucket=self.BUCKET, Key="ready", Body=b"ready") for _ in range(2))
        except (botocore.exceptions.BotoCoreError, botocore.exceptions.ClientError) as error:
            raise AssertionError(self.log[-2000:]) from error
