"""NetCDF, GRIB, zip and Zarr grids.

`files` opens one, `pieces` brings its variable to one form, and `reader` joins the pieces.
"""
