"""The one reader of tables, under those of channels, beams, sites and traffic.

It goes from bytes to numbers: `source` unpacks within a limit, `decoding` finds the encoding,
`rows` splits lines into cells, `workbook` does the same for xlsx, and `cells` and `decimals` read
the numbers. What the columns mean is left to each reader.
"""
