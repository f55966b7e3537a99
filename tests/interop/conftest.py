import json

import pytest

from harness import jose
from harness.process import eventually
from harness.s3 import S3
from harness.stack import Stack


@pytest.fixture(scope="package")
def s3(tmp_path_factory):
    with S3(tmp_path_factory.mktemp("interop") / "s3") as server:
        readers = {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject"}
        policy = {"Version": "2012-10-17", "Statement": [readers | {"Resource": f"arn:aws:s3:::{S3.BUCKET}/*"}]}
        server.client.put_bucket_policy(Bucket=S3.BUCKET, Policy=json.dumps(policy))
        yield server


@pytest.fixture(scope="package")
def stack(s3, tmp_path_factory):
    """Its WIAs name the S3 server itself, so no code of ours is between a list and its reader."""
    with Stack(tmp_path_factory.mktemp("stack"), servers=False) as stack:
        stack.status_url = f"{s3.endpoint}/{S3.BUCKET}/{S3.PREFIX}"
        env = s3.server_env() | {"WB_STATUS__PUBLIC_URL": stack.status_url}
        stack.start_publisher(env)
        stack.api_url = stack.start_api(env).url
        yield stack


@pytest.fixture
def wallet(stack):
    """A registered wallet with its `wia` and `wia_key`."""
    wallet = stack.wallet().register()
    wallet.wia_key = jose.new_key()
    wallet.wia = eventually(lambda: wallet.attest(wia_key=wallet.wia_key), "a WIA")
    return wallet
