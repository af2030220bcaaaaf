"""Tables of values at sites. `reader` takes a file through these steps:

1. `files` unpacks it, and `rows` makes it a `cells.Table`.
2. `agencies` recognises an agency's layout, and `roles` the columns that hold no values.
3. `time_columns` finds the columns that give the time; `times` and `dates` read them.
4. `layouts` arranges the values by time and site, and `numbers` reads them.
5. `several` joins the series of several files.
6. `stations` adds the sites' coordinates from a second table.

`exposure` reads a table of insured places, with `oed` for the columns of that standard.
"""
