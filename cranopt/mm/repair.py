"""Remove a solver's slack by re-solving the powers along its beam directions."""

import numpy as np

from cranopt.ir import Constraints, Point


def repair(constraints: Constraints, point: Point) -> Point:
    """The least powers along the same beams that meet every target, or else `point` itself."""
    beams, noise = constraints.beamformers(point), constraints.noise_w(point)
    if not (np.isfinite(beams).all() and np.isfinite(noise).all()):
        return point
    heard = abs(constraints.moments.heard(constraints.channel, beams)) ** 2
    coupling = -heard
    np.fill_diagonal(coupling, heard.diagonal() / constraints.sinr_targets)
    coupling -= constraints.moments.leaked(beams)
    powers, gain = abs(beams) ** 2, constraints.noise_gains
    quantized = constraints.quantized
    noise[quantized] = np.maximum(noise, 1e-12 * powers.sum(1) + 1e-100)[quantized]
    for _ in range(100):
        try:
            scales = np.linalg.solve(coupling, 1 + gain @ noise)
        except np.linalg.LinAlgError:
            return point
        if not ((scales > 0) & (scales < 1e12)).all():
            return point
        if constraints.max_signal_ratio is None:
            break
        least = powers @ scales / constraints.max_signal_ratio
        if (least <= noise * (1 + 1e-9)).all():
            break
        noise = np.maximum(noise, least)
    return constraints.point(beams * np.sqrt(scales), noise)
