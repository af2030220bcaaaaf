"""CSV, TSV and xlsx tables. `reader` takes a file through these steps:

1. `files` cuts it into rows, through `text` or `workbook`.
2. `header` finds the header, which makes the rows a `cells.Table`.
3. `time_columns` finds the columns that give the time, and `dates` reads them.
4. `layouts` arranges the values by time and site, and `numbers` reads them.
5. `stations` adds the sites' coordinates from a second table.
"""
