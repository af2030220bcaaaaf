"""How often the package's intervals hold the truth: a study that calls the public analyses.

A case simulates 40 years with known parameters, and says which of its intervals covered them.
"""

from fmado_dist.calibration.study import STUDY

__all__ = ["STUDY"]
