"""Geostatistical inversion of gravity, magnetic and drillhole data, with uncertainty."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from geoinv.errors import ConvergenceError, GeoinvWarning, InputError
from geoinv.version import __version__

if TYPE_CHECKING:
    from geoinv import datasets, fitting, io, multiscale, plot, processing, report, uncertainty
    from geoinv.api import Layer, Posterior, compare, equivalent_layer, ground_prior, invert, load
    from geoinv.covariance import Covariance, Prior
    from geoinv.fitting import fit
    from geoinv.geology import Bed, Bodies, Cover, GroundPrior, Pipe, Plate, Solid, Strata
    from geoinv.job.run import run
    from geoinv.kernels import forward, sensitivity
    from geoinv.mesh import Mesh
    from geoinv.observations import CellValues, Differences, Field, Gravity, Logs, Magnetic, Samples

__all__ = [
    "Bed",
    "Bodies",
    "CellValues",
    "ConvergenceError",
    "Covariance",
    "Cover",
    "Differences",
    "Field",
    "GeoinvWarning",
    "Gravity",
    "GroundPrior",
    "InputError",
    "Layer",
    "Logs",
    "Magnetic",
    "Mesh",
    "Pipe",
    "Plate",
    "Posterior",
    "Prior",
    "Samples",
    "Solid",
    "Strata",
    "__version__",
    "compare",
    "datasets",
    "equivalent_layer",
    "fit",
    "fitting",
    "forward",
    "ground_prior",
    "invert",
    "io",
    "load",
    "multiscale",
    "plot",
    "processing",
    "report",
    "run",
    "sensitivity",
    "uncertainty",
]

# Names are imported on first use, so that the command's help needs no numerical library.
_PACKAGES = (
    "datasets",
    "fitting",
    "io",
    "multiscale",
    "plot",
    "processing",
    "report",
    "uncertainty",
)
_HOMES = {
    "api": ("Layer", "Posterior", "compare", "equivalent_layer", "ground_prior", "invert", "load"),
    "geology": ("Bed", "Bodies", "Cover", "GroundPrior", "Pipe", "Plate", "Solid", "Strata"),
    "covariance": ("Covariance", "Prior"),
    "fitting": ("fit",),
    "job.run": ("run",),
    "kernels": ("forward", "sensitivity"),
    "mesh": ("Mesh",),
    "observations": (
        "CellValues",
        "Differences",
        "Field",
        "Gravity",
        "Logs",
        "Magnetic",
        "Samples",
    ),
}


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"geoinv.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"geoinv.{home}"), name)
    raise AttributeError(f"module 'geoinv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
