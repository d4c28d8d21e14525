"""Surveys, samples and topography, from a file of any format."""
