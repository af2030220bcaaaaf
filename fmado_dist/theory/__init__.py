"""Exact values: the madogram's variance, correlations of damages, and chances of failure."""
