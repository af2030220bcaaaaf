"""Doing the work.

`runner` leads a run: `plan` finds what is missing, `dispatch` feeds it to a cluster, and
`tasks` is what the workers do. `precision` decides when a cell may stop.
"""
