"""Rotations: GSLIB's azimuth, dip and rake in degrees, and GSTools' angles in radians."""

import numpy as np

from geoinv.numerics.arrays import Array

_VERTICAL = 1e-9


def principal_axes(azimuth: float, dip: float, rake: float) -> Array:
    """Return the major, second and third axes as columns, in east, north, up."""
    a, d, r = np.radians([azimuth, dip, rake])
    major = np.array([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), np.sin(d)])
    level = np.array([-np.cos(a), np.sin(a), 0.0])
    second = level * np.cos(r) + np.cross(major, level) * np.sin(r)
    return np.column_stack([major, second, np.cross(major, second)])


def gslib_angles(axes: Array) -> tuple[float, float, float]:
    """Return azimuth, dip and rake from right-handed principal axes."""
    level = np.hypot(axes[0, 0], axes[1, 0])
    if level < _VERTICAL:
        azimuth = np.arctan2(axes[1, 1], -axes[0, 1])
        rake = 0.0
    else:
        azimuth, rake = np.arctan2(axes[0, 0], axes[1, 0]), np.arctan2(axes[2, 1], axes[2, 2])
    azimuth, dip, rake = np.degrees([azimuth, np.arctan2(axes[2, 0], level), rake]).tolist()
    return azimuth, dip, rake


def gstools_angles(axes: Array) -> list[float]:
    """Return GSTools' three angles, which turn about the fixed axes in the opposite order."""
    level = np.hypot(axes[0, 0], axes[0, 1])
    second = np.arctan2(axes[0, 2], level)
    if level < _VERTICAL:
        return [np.arctan2(axes[1, 0], axes[1, 1]), second, 0.0]
    return [np.arctan2(-axes[0, 1], axes[0, 0]), second, np.arctan2(-axes[1, 2], axes[2, 2])]
