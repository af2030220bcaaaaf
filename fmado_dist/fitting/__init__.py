"""Likelihoods, optimisers and samplers.

Each model states its own search and densities, so nothing here chooses by a model's name.
`bayes` has the Markov chains, which are written for the HKEVP and for independent sites.
"""
