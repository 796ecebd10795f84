"""Optimisation. This layer knows no waves."""
