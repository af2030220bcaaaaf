"""Laws that can be evaluated, sampled and fitted.

`copulas` has the bivariate families and `fields` the max-stable fields. Beside them are the
GEV, distances, and the generators of gaps, outliers and daily series that studies use.
"""
