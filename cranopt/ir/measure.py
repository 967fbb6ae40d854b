"""What a point uses and whether it is feasible, whichever backend it came from."""

import numpy as np

from cranopt.errors import InputError
from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.terms import Usage

_NO_NOISE = np.zeros(0)


class Meter:
    """Measures points of one feasible set."""

    def __init__(self, constraints: Constraints) -> None:
        from cranopt._jit import arena
        from cranopt._jit.lanes import WIDTH
        from cranopt.backends.duality import workspace
        from cranopt.mm.compiled import meter as audit

        self._tally, self._constraints = audit.tally, constraints
        lanes = workspace.padded(constraints.users)
        self.ledger = ledger = arena.zeros(
            audit.Ledger,
            users=constraints.users,
            fences=constraints.users + 1,
            padded=lanes,
            blocks=lanes // WIDTH,
            antennas=constraints.antennas,
            stations=constraints.stations,
            links=len(constraints.link_user),
            entries=len(constraints.entry_user),
            pair=2 * WIDTH,
            three=3,
        )
        audit.enter(
            ledger,
            constraints.channel,
            constraints.sinr_targets,
            constraints.max_power_w,
            constraints.antenna_station,
            constraints.entry_user,
            constraints.entry_antenna,
            constraints.entry_link,
        )
        noise_w = ledger.noise_w if constraints.compressed else None
        self.usage = Usage(ledger.link_w, ledger.station_w, ledger.signal_w, noise_w)
        self._shapes = (
            constraints.entry_user.shape,
            (constraints.antennas if constraints.compressed else 0,),
        )

    def __call__(self, point: Point) -> Usage:
        """Measure `point` into `usage`, which the next call overwrites."""
        usage, coefficients = self.usage, np.asarray(point.coefficients, complex)
        noise = (
            _NO_NOISE if point.quantization_w is None else np.asarray(point.quantization_w, float)
        )
        if (coefficients.shape, noise.shape) != self._shapes:
            raise InputError(
                f"a point has coefficients and quantization_w of shapes {coefficients.shape} and "
                f"{noise.shape}, where {self._shapes[0]} and {self._shapes[1]} are needed"
            )
        miss, usage.active_stations = self._tally(self.ledger, coefficients, noise)
        if (ratio := self._constraints.max_signal_ratio) is not None and miss < np.inf:
            used = usage.signal_w > 0
            reached = usage.signal_w[used] / self.ledger.noise_w[used] / ratio[used]
            miss = max(miss, reached.max(initial=0) - 1)
        usage.violation = miss
        return usage
