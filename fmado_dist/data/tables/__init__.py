"""CSV, TSV and xlsx tables.

`cells` cuts a file into cells, `numbers`, `dates` and `stations` interpret them, and `reader`
puts them together.
"""
