"""Traffic from a typed table of one day, or from an operator's log of many.

`steps` has the steps in order. `heading` and `columns` find the table and what its columns hold,
and `readings` goes through its rows once. `instants` and `repeats` make a time and a cell of each
row, `folding` makes one day or week of them, and `shares` relates that to the peak.
"""

from cranopt.files.foreign.traffic.loading import load_traffic

__all__ = ["load_traffic"]
