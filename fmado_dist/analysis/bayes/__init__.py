"""The Bayesian spatial models: running the chains, their store, and the result."""
