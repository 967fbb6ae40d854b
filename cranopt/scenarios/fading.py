"""Small-scale fading on top of large-scale gains."""

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints


def draw_channel(
    rng: np.random.Generator, gain: Floats, antennas: Ints, receive_antennas: int, fading: bool
) -> Complexes:
    """A channel from (users, stations) power gains: Rayleigh, or with random phases alone."""
    amplitude = np.sqrt(gain).repeat(antennas, axis=1)[:, None]
    shape = (len(gain), receive_antennas, amplitude.shape[-1])
    scatter = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    channel: Complexes = amplitude * (scatter if fading else scatter / abs(scatter))
    return channel[:, 0] if receive_antennas == 1 else channel
