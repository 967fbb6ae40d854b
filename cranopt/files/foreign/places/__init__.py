"""Lists of sites or users, as people keep them in spreadsheets, maps and registers."""

from cranopt.files.foreign.places.circle import Circle
from cranopt.files.foreign.places.reading import read_places
from cranopt.files.foreign.places.record import Places

__all__ = ["Circle", "Places", "read_places"]
