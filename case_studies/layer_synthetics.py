"""Surveys like those of Takahashi, Oliveira Jr. and Barbosa (2020, 2022), and Fourier filtering.

The papers give grids, heights, contrasts and noise. The sizes of the bodies are ours.
"""

import numpy as np

import geoinv as gi

GRAVITY_NOISE, MAGNETIC_NOISE = 0.1, 0.2961


def bodies(survey, values, prisms):
    """Return the field of two prisms and of a cube that stands for the sphere."""
    meshes = (gi.Mesh(*prism) for prism in prisms)
    return sum(gi.forward(mesh, value, survey) for mesh, value in zip(meshes, values, strict=True))


def nodes(x, y, z):
    x, y = np.meshgrid(x, y)
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, float(z))])


def gravity_field(stations, component="g_z"):
    prisms = [
        [(1500, 3500), (6000, 8500), (-1400, -500)],
        [(6000, 8500), (6500, 8000), (-1300, -500)],
        [(4200, 5800), (2200, 3800), (-2200, -600)],
    ]
    return bodies(gi.Gravity(stations, component=component), [1000, 1300, -1250], prisms)


def gravity_survey(side=100):
    stations = nodes(np.linspace(0, 10_000, side), np.linspace(0, 10_000, side), 100)
    values = np.random.default_rng(0).normal(gravity_field(stations), GRAVITY_NOISE)
    return gi.Gravity(stations, values, GRAVITY_NOISE)


def magnetic_field(stations, inclination=35.26, declination=45.0, **options):
    prisms = [
        [(1500, 3000), (6000, 8000), (-1200, -300)],
        [(5000, 6500), (5500, 7000), (-1500, -400)],
        [(3400, 4600), (2000, 3200), (-1600, -400)],
    ]
    survey = gi.Magnetic(stations, field=gi.Field(50_000, inclination, declination), **options)
    return bodies(survey, [3.4641 * 400 * np.pi / 50_000] * 3, prisms)


def magnetic_survey(shift=0.0, undulation=0.0, inclination=35.26, declination=45.0, side=100):
    """Return the grid, with stations moved by shares of its spacing and of its height."""
    random = np.random.default_rng(0)
    stations = nodes(np.linspace(0, 8000, side // 2), np.linspace(0, 10_000, side), 900)
    spread = [shift * 16_000 / side, shift * 10_000 / side, undulation * 900]
    stations += random.standard_normal(stations.shape) * spread
    values = random.normal(magnetic_field(stations, inclination, declination), MAGNETIC_NOISE)
    field = gi.Field(50_000, inclination, declination)
    return gi.Magnetic(stations, values, MAGNETIC_NOISE, field=field)


def fourier(survey, rise=0.0, pole=False):
    """Continue a level grid, or reduce it to the pole, by an unpadded Fourier filter."""
    x, y = (np.unique(axis) for axis in survey.stations.T[:2])
    east, north = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(len(a), a[1] - a[0]) for a in (x, y)))
    radial = np.hypot(east, north)
    gain = np.exp(-radial * rise)
    if pole:
        dip, azimuth = np.radians([survey.field.inclination, survey.field.declination])
        along = (east * np.sin(azimuth) + north * np.cos(azimuth)) / np.maximum(radial, 1e-30)
        gain = gain * (radial > 0) / (np.sin(dip) + 1j * np.cos(dip) * along) ** 2
    return np.fft.ifft2(np.fft.fft2(survey.values.reshape(gain.shape)) * gain).real.ravel()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
