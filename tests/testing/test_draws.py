import subprocess
import sys

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import cranopt
from cranopt.testing import networks, points


@settings(max_examples=20, deadline=None, derandomize=True)
@given(networks(min_stations=2, max_stations=3), st.booleans(), st.data())
def test_points_stay_within_the_limits_of_drawn_networks(network, compressed, data):
    assert 2 <= network.stations <= 3
    assert (network.link_snr() * network.candidates).max(1).min() > 0.99
    strategy = "compression" if compressed else "data-sharing"
    problem = cranopt.formulate(network, 10, strategy=strategy)
    point = data.draw(points(problem))
    watts = (abs(problem.constraints.beamformers(point)) ** 2).sum(1)
    if compressed:
        fed = network.candidates.any(0)[network.antenna_station]
        assert ((point.quantization_w > 0) == fed).all()
        watts += point.quantization_w
    assert (np.bincount(network.antenna_station, watts) <= network.max_power_w * (1 + 1e-12)).all()


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.data())
def test_points_of_a_large_network_stay_within_its_limits(data):
    network = cranopt.scenarios.hexagonal(8, cluster_size=28)
    problem = cranopt.formulate(network, 10, strategy="compression")
    point = data.draw(points(problem))
    watts = (abs(problem.constraints.beamformers(point)) ** 2).sum(1) + point.quantization_w
    assert ((watts > 0) & (watts <= network.max_power_w)).all()


def test_without_hypothesis_the_extra_is_named():
    script = "import sys; sys.modules['hypothesis'] = None; import cranopt.testing"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "UnavailableError" in done.stderr and "'testing' extra" in done.stderr
