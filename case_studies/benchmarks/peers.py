"""SimPEG with its Choclo engine, set up as in its tutorials, on geoinv's meshes and surveys."""

import logging
import warnings

import discretize
import numpy as np
import simpeg
from simpeg import directives
from simpeg.potential_fields import gravity, magnetics

simpeg.utils.get_logger().setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="simpeg|pymatsolver|scipy")


def simulation(mesh, survey, **options):
    grid = discretize.TensorMesh([np.diff(e) for e in mesh.edges], [e[0] for e in mesh.edges])
    components = 3 if options.get("model_type") == "vector" else 1
    identity = simpeg.maps.IdentityMap(nP=components * int(mesh.active.sum()))
    options |= {"active_cells": mesh.active.ravel(), "engine": "choclo"}
    stations = np.array(survey.stations)
    if survey.component == "g_z":
        source = gravity.SourceField([gravity.Point(stations, components="gz")])
        return gravity.Simulation3DIntegral(
            grid, survey=gravity.Survey(source), rhoMap=identity, **options
        )
    field = survey.field
    source = magnetics.UniformBackgroundField(
        [magnetics.Point(stations, components="tmi")],
        field.intensity,
        field.inclination,
        field.declination,
    )
    return magnetics.Simulation3DIntegral(
        grid, survey=magnetics.Survey(source), chiMap=identity, **options
    )


def _sign(survey):
    # SimPEG's gz points up.
    return -1 if survey.component == "g_z" else 1


def _misfit(mesh, survey, **options):
    forward = simulation(mesh, survey, **options)
    data = simpeg.data.Data(
        forward.survey, _sign(survey) * survey.values, standard_deviation=np.array(survey.error)
    )
    return simpeg.data_misfit.L2DataMisfit(data=data, simulation=forward), forward.mesh


def _cooled(misfit, regularization, count):
    """Return one model: sensitivity weights, and beta halved to the target misfit."""
    problem = simpeg.inverse_problem.BaseInvProblem(
        misfit, regularization, simpeg.optimization.InexactGaussNewton(maxIter=30, cg_maxiter=20)
    )
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
        directives.BetaSchedule(coolingFactor=2, coolingRate=1),
        directives.UpdatePreconditioner(),
        directives.TargetMisfit(chifact=1),
    ]
    return simpeg.inversion.BaseInversion(problem, steps).run(np.full(count, 1e-4))


def smooth_inversion(mesh, survey):
    """Return one smooth model."""
    misfit, grid = _misfit(mesh, survey)
    smooth = simpeg.regularization.WeightedLeastSquares(grid, active_cells=mesh.active.ravel())
    return _cooled(misfit, smooth, int(mesh.active.sum()))


def compact_inversion(mesh, survey):
    """Return one compact model by IRLS, with norms of 0, 2, 2, 2, in g/cm³ or SI.

    Density stays within ±1 g/cm³, and susceptibility is not negative.
    """
    misfit, grid = _misfit(mesh, survey)
    lower, upper = (-1.0, 1.0) if survey.component == "g_z" else (0.0, np.inf)
    problem = simpeg.inverse_problem.BaseInvProblem(
        misfit,
        simpeg.regularization.Sparse(grid, active_cells=mesh.active.ravel(), norms=[0, 2, 2, 2]),
        simpeg.optimization.ProjectedGNCG(
            maxIter=100, lower=lower, upper=upper, maxIterLS=20, cg_maxiter=10, cg_rtol=1e-3
        ),
    )
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.UpdateIRLS(f_min_change=1e-4, max_irls_iterations=30, misfit_tolerance=1e-2),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
        directives.UpdatePreconditioner(),
    ]
    start = np.full(int(mesh.active.sum()), 1e-4)
    return simpeg.inversion.BaseInversion(problem, steps).run(start)


def vector_inversion(mesh, survey):
    """Return ``(3, active cells)`` effective susceptibilities: smooth, in Cartesian components."""
    active = mesh.active.ravel()
    misfit, grid = _misfit(mesh, survey, model_type="vector")
    wires = simpeg.maps.Wires(*((axis, int(active.sum())) for axis in "xyz"))
    x, y, z = (
        simpeg.regularization.WeightedLeastSquares(grid, active_cells=active, mapping=wire)
        for _, wire in wires.maps
    )
    return _cooled(misfit, x + y + z, 3 * int(active.sum())).reshape(3, -1)


def predict(mesh, model, survey):
    return _sign(survey) * simulation(mesh, survey).dpred(model)
