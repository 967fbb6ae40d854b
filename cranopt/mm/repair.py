"""Remove a solver's slack by re-solving the powers along its beam directions."""

import numpy as np

from cranopt.ir import Constraints, Point, signals
from cranopt.ir.noise import noise_of


def repair(constraints: Constraints, point: Point) -> Point:
    """The least powers along the same beams that meet every target, or else `point` itself."""
    beams, noise = constraints.beamformers(point), constraints.noise(point)
    if not (np.isfinite(beams).all() and np.isfinite(noise_of(noise).innovations).all()):
        return point
    channel, moments, ratios = (
        constraints.channel,
        constraints.moments,
        constraints.max_signal_ratio,
    )
    heard = abs(moments.heard(channel, beams)) ** 2
    coupling = -heard
    np.fill_diagonal(coupling, heard.diagonal() / constraints.sinr_targets)
    coupling -= moments.leaked(beams)
    powers = abs(constraints.beamformers(Point(point.coefficients * constraints.entry_coded))) ** 2
    quantized = np.isin(np.arange(constraints.antennas), constraints.quantized)
    least_w = quantized * (1e-12 * powers.sum(1) + 1e-100)
    noise = noise_of(noise).plus(np.maximum(least_w - noise_of(noise).variances, 0))
    for _ in range(100):
        try:
            scales = np.linalg.solve(coupling, 1 + signals.noise_received(channel, moments, noise))
        except np.linalg.LinAlgError:
            return point
        if not ((scales > 0) & (scales < 1e12)).all():
            return point
        if ratios is None:
            break
        over = signals.signal_ratios(powers @ scales, noise, constraints.quantizer_gap) / ratios - 1
        if (over <= 1e-9).all():
            break
        noise = noise_of(noise).plus(np.maximum(over, 0) * noise_of(noise).innovations)
    return constraints.point(beams * np.sqrt(scales), noise)
