"""Triangulated solids and surfaces, in the formats of geological modelling programs."""
