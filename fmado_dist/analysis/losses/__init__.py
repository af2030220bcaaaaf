"""Losses: their correlation between places, a portfolio's risk, and the wind study."""
