"""Numerical building blocks. Nothing here knows of geophysics."""
