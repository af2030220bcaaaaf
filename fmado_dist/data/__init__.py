"""Users' data become one checked form here.

`tables` and `grids` read files. `site_arrays` and `pairing` take what users hold in memory.
Beside them are seasons, block maxima with their kernel (`span_maxima`) and their store, exposure,
and `warn`, through which all of them warn.
"""
