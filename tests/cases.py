"""Small meshes, priors and data that several tests share."""

import numpy as np

import geoinv as gi

FIELD = gi.Field(50_000, 60, 20)


def hilly_mesh(uneven=False):
    mesh = gi.Mesh.regular((0, 0, -80), (6, 5, 4), (20, 25, 20))
    if uneven:
        mesh = gi.Mesh([-10, 20, 40, 60, 80, 120], [0, 25, 50, 75, 125], [-80, -50, -30, -10, 10])
    return mesh.below([[0, 0, 12], [120, 0, 12], [0, 125, 12], [120, 125, -25]])


def stations(random, count, height=15.0):
    return random.uniform([0, 0, height], [120, 125, height + 10], (count, 3))


def underground(random, count):
    return random.uniform([1, 1, -79], [119, 124, -41], (count, 3))


def density_prior(**options):
    rotated = gi.Covariance(
        "exponential", {"density": 4e4}, (400, 300, 250), azimuth=30, dip=-20, rake=10
    )
    nested = gi.Covariance("spherical", {"density": 1e4}, 180)
    return gi.Prior([rotated, nested, gi.Covariance("nugget", {"density": 2e3})], **options)


def grid_stations(count, width, height):
    x, y = np.meshgrid(*[(np.arange(count) + 0.5) * width / count] * 2)
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, float(height))])


def measured(mesh, model, survey, random, error):
    """Return the survey with a model's readings, plus noise."""
    values = gi.forward(mesh, model, survey)
    return survey.with_values(values + error * random.standard_normal(len(values)), error)


BLOCK_MESH = gi.Mesh.regular((0, 0, -300), (14, 14, 6), 50)


def block(contrast=500.0):
    """Return one block of 200 x 200 x 100 m, with its top 50 m down."""
    model = np.zeros(BLOCK_MESH.shape)
    model[3:5, 4:8, 6:10] = contrast
    return model


def block_gravity(seed=0, error=0.008):
    survey = gi.Gravity(grid_stations(12, 700, 10))
    return measured(BLOCK_MESH, block(), survey, np.random.default_rng(seed), error)


def refusals_of_damaged(path, read, random, trials):
    """Change a few bytes of a file again and again, and count the refusals. Nothing may crash."""
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    refused = 0
    for trial in range(trials):
        damaged = whole.copy()
        places = random.integers(len(whole), size=1 + len(whole) // 2000)
        damaged[places] = random.choice(list(b"\x00\xff\n 19-e"), len(places))
        copy = path.with_stem(f"damaged_{trial}")
        copy.write_bytes(damaged.tobytes())
        try:
            read(copy)
        except gi.InputError:
            refused += 1
    return refused
