"""Markov chain Monte Carlo for the latent variable model and the HKEVP."""
