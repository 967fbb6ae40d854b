"""The one reader of tables, under those of channels, beams, sites and traffic.

`source` turns bytes into text, `rows` splits that into cells, `workbook` does the same for xlsx,
and `cells` reads the numbers. What the columns mean is left to each reader.
"""
