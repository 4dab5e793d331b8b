import sys

import pytest

from .servers import HOST, Cluster, Kafka


@pytest.fixture(scope="session")
def shared_cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("flink")) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.fill()
    yield shared_cluster
    print(shared_cluster.report())  # pytest shows it only if the test has failed
    addresses = shared_cluster.listening_addresses()
    shared_cluster.cancel_all()
    assert addresses == {HOST}
    assert not {"river", "flhstream.integrations.beam"} & set(sys.modules)


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with Kafka(tmp_path_factory.mktemp("kafka")) as broker:
        assert broker.listening_addresses() == {HOST}
        yield broker
