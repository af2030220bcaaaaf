"""Bivariate extreme-value copulas.

`base` has what every family inherits, `registry` lists the built-in ones, and `custom` makes
one from a user's function. The other files each hold a group of families, or shared steps.
"""
