"""NetCDF, GRIB, zip and Zarr grids. `reader` takes the files through these steps:

1. `files` opens each, whatever its format.
2. `pieces` brings each file's variable to one form. `conventions` says what its coordinates and
   attributes mean, `boxes` which of its points to keep, and `lazy` reads them when asked.
3. `joining` puts the pieces in the order of time, and checks where they overlap.

`simulated_era5` writes files to try it on.
"""
