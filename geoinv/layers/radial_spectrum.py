"""The power of a grid by wavenumber, which shows its noise and how rough its signal is."""

import numpy as np

from geoinv.numerics.arrays import Array
from geoinv.numerics.fourier import spectrum

# The power is averaged in so many rings of wavenumber.
_RINGS = 64
# Noise is the part of the spectrum that is level within this factor.
_NOISE_FLATNESS = 1.5
# It is looked for from this share of the highest wavenumber on.
_NOISE_FROM = 0.5
# A ring whose gain is under this is taken as noise alone.
_LEAST_GAIN = 0.15
# Points a spacing apart cannot give the slope of waves beyond this share of the Nyquist wavenumber.
_SHORT_WAVES = 0.8
# A signal is rough if those hold this share of the power of its slopes.
_ROUGH_SHARE = 2e-3


class RadialSpectrum:
    """The `waves` of a ``(y, x)`` grid, and their mean `power` in rings of wavenumber.

    Attributes
    ----------
    wavenumbers : numpy.ndarray
        Of each wave, in radians a metre.
    middles, counts : numpy.ndarray
        The mean wavenumber of each ring, and its number of waves.
    """

    def __init__(self, grid: Array, spacing: Array) -> None:
        self.waves = spectrum(grid)
        along_y = np.fft.fftfreq(grid.shape[0], spacing[1])
        along_x = np.fft.rfftfreq(grid.shape[1], spacing[0])
        self.wavenumbers = 2 * np.pi * np.sqrt(along_x**2 + along_y[:, None] ** 2)
        self._nyquist = np.pi / spacing.max()
        rings_per_wavenumber = (_RINGS - 1e-9) / self.wavenumbers.max()
        rings = (self.wavenumbers * rings_per_wavenumber).astype(np.intp).ravel()
        counts = np.bincount(rings)
        used = counts > 0
        self.counts = counts[used]

        def ring_means(values: Array) -> Array:
            return np.bincount(rings, values.ravel())[used] / self.counts

        self.power = ring_means(self.waves.real**2 + self.waves.imag**2)
        self.middles = ring_means(self.wavenumbers)

    def is_rough(self, gains: Array) -> bool:
        """Tell whether the signal's slopes owe much to waves that the nodes barely sample."""
        slope_power = self.counts * self.power * (gains * self.middles) ** 2
        short = self.middles > _SHORT_WAVES * self._nyquist
        return bool(slope_power[short].sum() > _ROUGH_SHARE * slope_power.sum())

    def noise_power(self) -> float:
        """Return the power of white noise, or zero if the shortest waves do not look like it."""

        def mean_power(rings: Array) -> float:
            return float(np.average(self.power[rings], weights=self.counts[rings]))

        short = np.flatnonzero(self.middles > _NOISE_FROM * self.middles[-1])
        of_thirds = [mean_power(rings) for rings in np.array_split(short, 3)]
        is_white = max(of_thirds) < _NOISE_FLATNESS * min(of_thirds)
        return mean_power(short) if is_white else 0.0

    def gains(self, noise_power: float) -> Array:
        """Return Wiener's gain for each ring. Past the first that is only noise, it is zero."""
        gains = (1 - noise_power / self.power.clip(1e-300)).clip(0)
        if not noise_power:
            return gains
        before_noise = np.logical_and.accumulate(gains > _LEAST_GAIN)
        return np.where(before_noise, gains, 0.0)
