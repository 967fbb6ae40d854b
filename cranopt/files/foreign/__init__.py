"""Other people's files: channels, lists of sites and traffic logs.

`tables` goes from bytes to cells, and `containers` from binary files to named arrays.

`places.read_places` reads a list, with `columns={role: title}` and `where={title: value}`. With
`more=details.CARRIERS`, its `details` hold each row's "frequency_mhz" and "bandwidth_mhz".
`cli.site_lists.carriers` turns those into an area's `carrier_hz` and `bandwidth_hz`.

`traffic.load_readings` gives a log's `Readings`: (days, slots, cells) in the file's own unit, with
NaN for a gap, be they loads, metered energy or a table of 0 and 1. `Readings.shares` settles
whether loads are shares or percentages. `traffic.load_traffic` folds the same rows into one day
or week, as shares of the peak.
"""
