"""Grids, and what their formats declare."""
