"""What to compute.

A study declares axes; an experiment's settings make them a grid; a recipe turns one point of
the grid into numbers, from its own random stream. Users' files and code are loaded here.
"""
