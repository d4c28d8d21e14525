"""Equivalent layers: sources under a survey that reproduce it, and so give any related field."""
