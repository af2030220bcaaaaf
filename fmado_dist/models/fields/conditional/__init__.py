"""Conditional simulation of Gaussian-based fields (Dombry, Éyi-Minko and Ribatet 2013).

A *storm* is a function of the field that makes the value at one given site or more. `enumeration`
and `gibbs` draw the storms at the given sites, and `sampling` carries them to the others.
"""
