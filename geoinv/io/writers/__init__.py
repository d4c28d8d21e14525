"""Models and grids for other software."""
