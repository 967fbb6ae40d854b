import pytest

import cranopt
from cranopt import InputError, studies


def own(seed, mean_gains):
    return cranopt.scenarios.hexagonal(rings=0, seed=seed, mean_gains=mean_gains)


@pytest.mark.parametrize(
    ("strategy", "settings", "message"),
    [
        ("hybrid", {"scenario": own, "mean_gains": [False, True]}, "not built for a network from"),
        ("Hybrid", {"mean_gains": [False, True]}, "not built for a network from mean gains"),
        (cranopt.strategies.hybrid, {"method": "exact"}, "data sharing only, not 'hybrid'"),
        ("multivariate-compression", {"antennas": [1, 37]}, "more than 1,024 antennas"),
        ("multivariate-compression", {"backend": "pyomo"}, "not built for backend 'pyomo"),
    ],
)
def test_what_is_not_built_is_refused_before_anything_is_stored(
    tmp_path, strategy, settings, message
):
    settings = {"scenario": cranopt.scenarios.hexagonal, "strategy": strategy} | settings
    with pytest.raises(InputError, match=message):
        studies.run(**settings, rate_mbps=5, folder=tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()
