"""Losses: their correlation between places, a portfolio's risk, and the wind study.

A portfolio is `laid_out` under a model. `portfolio` gives its moments, and `risk` its tail, from
`seasons`, `measures`, `fit_errors` and `shape_bootstrap`. The files called
`wind` join these, with `history`.
"""
