"""Traffic from a typed table of one day, or from an operator's log of many.

`heading` and `columns` find the table and what its columns hold, and `rows` goes through it once.
`instants` and `log` make a time and a cell of each row, and `folding` puts the rows into slots.
`readings` stops there, in the file's own unit, while `shares` relates one day or week to its peak.
"""

from cranopt.files.foreign.traffic.loading import load_readings, load_traffic
from cranopt.files.foreign.traffic.readings import Readings

__all__ = ["Readings", "load_readings", "load_traffic"]
