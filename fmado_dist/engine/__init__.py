"""Grids, random streams, tasks, the store and clusters. Knows no statistics of extremes."""
