"""The summaries that a notebook shows of a result and of a layer. They compute nothing costly."""

from html import escape
from typing import Any

import numpy as np

from geoinv.observations import Survey
from geoinv.result import LabelledResult


def _table(title: str, rows: list[tuple[str, str]], hint: str) -> str:
    left = 'style="text-align: left"'
    cells = (
        f"<tr><th {left}>{escape(key)}</th><td {left}>{escape(text)}</td></tr>"
        for key, text in rows
    )
    return f"<div><b>{title}</b><table>{''.join(cells)}</table><small>{hint}</small></div>"


def posterior_summary(posterior: LabelledResult) -> str:
    """Return an HTML table of the ground, the mean, the fit and the chains."""
    account = posterior.account
    kind = "Bodies in a host" if account.has_bodies else "Gaussian"
    rows = [
        ("Ground", f"{kind}, by the {account.solver} solver"),
        ("Mesh", posterior.mesh.in_words()),
    ]
    for name, mean in posterior.mean.items():
        low = np.nanmin(mean)
        high = np.nanmax(mean)
        rows.append((f"Mean {name}", f"{low:.4g} to {high:.4g} {mean.attrs['units']}"))
    for item in posterior.data:
        text = (
            f"{len(item):,} readings, RMS residual {account.residuals[item.name]:.3g} {item.units}"
        )
        if item.error.any():
            text += f", {account.misfits[item.name]:.2f} times the error"
        rows.append((item.name, text))
    if sampler := account.sampler:
        size = sampler.least_effective_size
        text = f"{sampler.chains} chains, worth at least {size:.0f} independent draws"
        if not sampler.converged:
            text += ". The ranges are rough: raise effort"
        rows.append(("Chains", text))
    if account.fit:
        rows += [("Fitted", note) for note in account.fit.notes]
    hint = "Next: .std, .simulate(100), gi.uncertainty.targets, gi.uncertainty.next_holes, gi.plot"
    return _table("geoinv.Posterior", rows, hint)


def layer_in_words(surveys: list[Survey], info: dict[str, Any]) -> str:
    """Return one line on a layer's sources and its fit."""
    names = " and ".join(survey.name for survey in surveys)
    return (
        f"{info['sources']:,} sources {info['depth']:,.4g} m under {names}, "
        f"by {info['method']}, RMS residual {info['residual']:.3g} {surveys[0].units}"
    )


def layer_summary(surveys: list[Survey], info: dict[str, Any]) -> str:
    """Return an HTML table of a layer's sources and of its fit."""
    rows = [
        ("Sources", f"{info['sources']:,}, {info['depth']:,.4g} m under the stations"),
        ("Method", info["method"]),
    ]
    residuals = info.get("residuals", [info["residual"]])
    for survey, residual in zip(surveys, residuals, strict=True):
        text = f"{len(survey):,} readings with a spread of {survey.values.std():.3g}"
        rows.append((survey.name, f"{text}; RMS residual {residual:.3g} {survey.units}"))
    return _table("geoinv.Layer", rows, "Next: .grid(elevation), .predict(stations), gi.plot.grid")
