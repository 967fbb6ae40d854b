"""Property checks for your own costs, majorizers, power models and backends.

Each check raises `AssertionError` with a small counterexample. They need the `testing` extra.
"""

from cranopt._base.errors import import_extra

import_extra("hypothesis", "testing")

from cranopt.testing.backends import check_backend  # noqa: E402
from cranopt.testing.costs import check_cost  # noqa: E402
from cranopt.testing.draws import networks, points  # noqa: E402
from cranopt.testing.majorizers import check_majorizer  # noqa: E402
from cranopt.testing.power import check_power_model  # noqa: E402

__all__ = [
    "check_backend",
    "check_cost",
    "check_majorizer",
    "check_power_model",
    "networks",
    "points",
]
