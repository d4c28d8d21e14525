"""Markov chain Monte Carlo for any log density over a vector. It knows no geology."""

from geoinv.mcmc.density import Density, Draws, Evaluation, PlainDensity, State
from geoinv.mcmc.driver import Run, run_chains
from geoinv.mcmc.settings import Settings

__all__ = [
    "Density",
    "Draws",
    "Evaluation",
    "PlainDensity",
    "Run",
    "Settings",
    "State",
    "run_chains",
]
