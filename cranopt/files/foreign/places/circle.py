"""The part of a register to keep."""

from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Floats, scalar
from cranopt._base.errors import InputError
from cranopt.scenarios.geography import in_space

_DIAMETER_KM = 12742.0


@dataclass(frozen=True)
class Circle:
    """The places within `radius_km` of a latitude and longitude."""

    latitude: float
    longitude: float
    radius_km: float

    def __post_init__(self) -> None:
        scalar("--radius-km", self.radius_km)
        if not (abs(self.latitude) <= 90 and abs(self.longitude) <= 360):
            raise InputError("--near must be a latitude (to ±90), then a longitude (to ±360)")

    def __str__(self) -> str:
        return f"{self.radius_km:g} km of {self.latitude:.7g},{self.longitude:.7g}"

    def distances_km(self, places: Floats) -> Floats:
        """From the centre, along the ground."""
        centre = in_space(np.array([[self.latitude, self.longitude]]))
        chords_km = np.linalg.norm(in_space(places) - centre, axis=1) / 1000
        return np.asarray(_DIAMETER_KM * np.arcsin(np.minimum(chords_km / _DIAMETER_KM, 1)))
