"""NetCDF, GRIB, zip and Zarr grids. `reader` takes the files through these steps:

1. `files` opens each, whatever its format or `remote` address, and
   `conventions` says what its variables are.
2. `pieces` brings each file's variable to one form. It finds the `timeline` (whose numbers `dates`
   reads), the `places` (cut to `boxes`) and the `members`. `lazy` reads the values when asked, and
   `missing` marks their gaps.
3. `joining` puts the pieces in the order of time, and checks where they overlap.
4. `accumulations` turns running totals into amounts.

`simulated_era5` writes files to try it on.
"""
