import pytest

from cranopt.operation.patterns import trials


@pytest.fixture(scope="module")
def solved():
    return {}


@pytest.fixture
def each_network_once(monkeypatch, solved):
    """These tests have only a few distinct networks, so none need be solved hundreds of times."""
    measure = trials.Job.__call__

    def remembered(job, item, check):
        check()
        network = job.network(item.load, item.draw)
        service = job.service
        key = (
            *(service.strategy, id(service.power), service.max_loss_db, service.rate_mbps.item()),
            *(network.channel.shape, network.channel.tobytes(), item.awake, item.depth),
        )
        if key not in solved:
            solved[key] = measure(job, item, check)[1]
        return item, solved[key]

    monkeypatch.setattr(trials.Job, "__call__", remembered)
