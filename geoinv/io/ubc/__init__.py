"""The formats of UBC-GIF."""
