"""Laws that can be evaluated and sampled."""
