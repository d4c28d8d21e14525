"""The prior: covariance structures, their products on a mesh, and unconditional simulation."""

from geoinv.covariance.field import FieldCovariance
from geoinv.covariance.prior import Prior
from geoinv.covariance.structure import Covariance

__all__ = ["Covariance", "FieldCovariance", "Prior"]
