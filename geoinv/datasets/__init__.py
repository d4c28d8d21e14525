"""Synthetic surveys, and public ones that are fetched on first use."""

from geoinv.datasets.public import credit, fetch, laguna_del_maule, names, raglan
from geoinv.datasets.synthetic import buried_bodies

__all__ = ["buried_bodies", "credit", "fetch", "laguna_del_maule", "names", "raglan"]
