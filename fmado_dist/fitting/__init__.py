"""Likelihoods and samplers."""
