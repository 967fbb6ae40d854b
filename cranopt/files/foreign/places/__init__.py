"""Lists of sites or users, as people keep them in spreadsheets, maps and registers."""

from cranopt.files.foreign.places.reading import read_places
from cranopt.files.foreign.places.survey import Circle, Places

__all__ = ["Circle", "Places", "read_places"]
