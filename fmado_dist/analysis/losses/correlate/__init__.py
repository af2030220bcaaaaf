"""Dependence on the sphere: `study` joins `record`'s sums, a fitted `model`, and `windows`."""
