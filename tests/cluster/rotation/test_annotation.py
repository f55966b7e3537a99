"""Rotation on request, under load, on two replicas."""

import pytest

from cluster.rotation.signing_key import request_rotation
from cluster.rotation.witness import unnoticed_rotation


@pytest.mark.parametrize("key", ["wia", pytest.param("challenge", marks=pytest.mark.long(part="cluster"))])
def test_an_annotation_rotates_one_key_and_fails_no_request(trial, key):
    with unnoticed_rotation(trial.backend, key):
        request_rotation(trial.backend, key)
