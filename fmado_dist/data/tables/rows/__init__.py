"""From a file's content to a `cells.Table`.

1. `text` and `separators`, or `workbook`, cut it into rows. `ghcn` first rewrites NOAA's files.
2. `header` finds the header, `levels` joins a header of several rows, and `notes` tells
   comments, units and footers from data.
3. `body` makes columns of the rest. For a large text, `bulk` has pandas do so.

A `parquet` file has columns already.
"""
