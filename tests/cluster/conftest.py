import contextlib
import os

import pytest

from cluster.evaluation import Evaluation
from cluster.kube import Namespace, kubectl
from cluster.operator_release import Operator


@pytest.fixture(scope="session")
def operator():
    """The one release, which watches the whole cluster. A test that changes it puts it back."""
    assert "CLUSTER_DIR" in os.environ, "these tests need a cluster of their own: start them with tests/cluster/run"
    operator = Operator()
    return operator if operator.is_installed else operator.install()


@pytest.fixture(scope="session")
def new_evaluation(operator, tmp_path_factory):
    """Installs the evaluation chart in a new namespace, without waiting. Further arguments are the chart's values."""
    namespaces = []

    def install(prefix, checks_phones=False, **values):
        namespaces.append(Namespace(f"{prefix}-{os.urandom(2).hex()}").create())
        folder = tmp_path_factory.mktemp(prefix)
        return Evaluation(namespaces[-1], folder, checks_phones=checks_phones).install(**values)

    yield install
    for namespace in namespaces:
        namespace.remove()


@pytest.fixture(scope="session")
def evaluation(new_evaluation):
    """With no values, and ready. Tests leave it so."""
    evaluation = new_evaluation("shared", checks_phones=True)
    evaluation.backend.wait_until_ready()
    return evaluation


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """The cluster is gone by the time that someone reads a failure."""
    report = yield
    if report.failed and "CLUSTER_DIR" in os.environ:
        # An error here would end the run, and hide the failure.
        with contextlib.suppress(AssertionError, OSError):
            report.sections.append(("pods", kubectl("get", "pods", "--all-namespaces")))
            if (operator := Operator()).pods():
                report.sections.append(("operator", operator.log()))
    return report
