"""Stencils and the drivers that run them. Private to seistomo.

This layer knows no files, units or seismograms. Arrays are ordered [z, (y), x]: the drivers
sweep along z, which points down, and vectorise along x.
"""
