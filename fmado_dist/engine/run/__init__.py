"""Doing the work.

Start with `runner`, which leads a run. `plan` finds what is missing, `continuity` checks that
the study still computes what the store holds, `dispatch` feeds the work to a cluster, and
`tasks` is what the workers do, with `growing_chunk` at its heart. `precision` says when a cell
may stop, and `precision_loop` runs each cell until then.
"""
