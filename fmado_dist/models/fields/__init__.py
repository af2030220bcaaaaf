"""Max-stable fields.

`base` has what every field inherits, and `registry` finds them by name. `gaussian` and `hkevp`
hold the fields; the other files hold their simulation and their densities.
"""
