"""Labelled wrappers that users call on their own data."""
