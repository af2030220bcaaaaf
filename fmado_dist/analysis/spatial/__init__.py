"""Maxima at many sites: all pairs' madograms, and max-stable fits with their checks."""
