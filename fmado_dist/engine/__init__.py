"""The Monte Carlo engine. It knows no statistics of extremes.

Each folder uses only those after it: `run` (doing the work), `results` (reading it),
`cluster` (where it is done), `store` (how it is kept) and `spec` (what to compute).
"""
