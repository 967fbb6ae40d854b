"""Lower limits on what is heard. They are not convex, so each step takes their tangents."""

from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints
from cranopt._base.errors import InputError
from cranopt.ir import signals
from cranopt.ir.noise import Noise
from cranopt.ir.power_caps import NO_CAPS, PowerCaps


@dataclass(frozen=True, eq=False)
class Floors:
    """Further *members* who must decode a user's beam, and sums of power that must reach a limit.

    Attributes:
        channel, variance: (members, antennas), with the noise scaled to 1.
        beam: (members,) the user whose beam each wants.
        sinr_targets: (members,).
        powers: the sums, whose `limits` are here lower ones.
    """

    channel: Complexes
    variance: Floats
    beam: Ints
    sinr_targets: Floats
    powers: PowerCaps = NO_CAPS

    def __post_init__(self) -> None:
        rows = {len(self.channel), len(self.variance), len(self.beam), len(self.sinr_targets)}
        if len(rows) > 1 or self.channel.shape != self.variance.shape:
            raise InputError(
                "Floors needs a channel, a variance, a beam and a target for each member"
            )

    @classmethod
    def on_powers(cls, powers: PowerCaps) -> "Floors":
        """With no members."""
        nobody = np.zeros((0, powers.receivers.shape[1]))
        return cls(nobody.astype(complex), nobody, np.zeros(0, np.int64), np.zeros(0), powers)

    def __len__(self) -> int:
        return len(self.beam) + len(self.powers)

    def heard(self, beams: Complexes, noise_w: Noise) -> tuple[Complexes, Floats]:
        """Each member's gain on its own beam, and all else that it hears, with the noise."""
        return signals.decoded(self.channel, self.variance, self.beam, beams, noise_w)

    def reached(self, beams: Complexes, noise_w: Noise) -> Floats:
        """Each member's SINR and then each sum, over its floor."""
        if not len(self):
            return np.zeros(0)
        wanted, unwanted = self.heard(beams, noise_w)
        sums = self.powers.values(beams, noise_w) / self.powers.limits
        return np.concatenate([abs(wanted) ** 2 / unwanted / self.sinr_targets, sums])

    def receivers(self) -> tuple[Floats, Complexes]:
        """The sums over their limits, as (sums, receivers) weights, and those receivers' channels.

        An antenna's own power is what a receiver hears of it alone.
        """
        powers, antennas = self.powers, self.channel.shape[1]
        used, column = np.unique(powers.columns, return_inverse=True)
        weights = np.zeros((len(powers), len(used)))
        np.add.at(weights, (powers.rows, column), powers.weights / powers.limits[powers.rows])
        own = used[used < antennas, None] == np.arange(antennas)
        return weights, np.vstack(
            [own, powers.receivers[used[len(own) :] - antennas].reshape(-1, antennas)]
        )


NO_FLOORS = Floors.on_powers(NO_CAPS)
