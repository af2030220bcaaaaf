"""The exact correlation of powers at two sites, each with its own margins and power."""

from fmado_dist.studies.losses.power_correlation import correlation_study

STUDY = correlation_study("power_correlation_sites", ("1", "2"))
