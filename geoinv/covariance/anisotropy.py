"""Rotations: GSLIB's azimuth, dip and rake in degrees, and GSTools' angles in radians."""

import numpy as np

from geoinv.numerics.arrays import Array

# An axis whose horizontal part is shorter than this is vertical, and has no azimuth.
_VERTICAL = 1e-9


def principal_axes(azimuth: float, dip: float, rake: float) -> Array:
    """Return the major, second and third axes as columns, in east, north, up."""
    azimuth, dip, rake = np.radians([azimuth, dip, rake])
    major = np.array([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)])
    strike = np.array([-np.cos(azimuth), np.sin(azimuth), 0.0])
    second = strike * np.cos(rake) + np.cross(major, strike) * np.sin(rake)
    third = np.cross(major, second)
    return np.column_stack([major, second, third])


def gslib_angles(axes: Array) -> tuple[float, float, float]:
    """Return azimuth, dip and rake from right-handed principal axes."""
    horizontal = np.hypot(axes[0, 0], axes[1, 0])
    if horizontal < _VERTICAL:
        azimuth = np.arctan2(axes[1, 1], -axes[0, 1])
        rake = 0.0
    else:
        azimuth = np.arctan2(axes[0, 0], axes[1, 0])
        rake = np.arctan2(axes[2, 1], axes[2, 2])
    dip = np.arctan2(axes[2, 0], horizontal)
    azimuth, dip, rake = np.degrees([azimuth, dip, rake]).tolist()
    return azimuth, dip, rake


def gstools_angles(axes: Array) -> list[float]:
    """Return GSTools' three angles, which turn about the fixed axes in the opposite order."""
    horizontal = np.hypot(axes[0, 0], axes[0, 1])
    second = np.arctan2(axes[0, 2], horizontal)
    if horizontal < _VERTICAL:
        return [np.arctan2(axes[1, 0], axes[1, 1]), second, 0.0]
    return [np.arctan2(-axes[0, 1], axes[0, 0]), second, np.arctan2(-axes[1, 2], axes[2, 2])]
