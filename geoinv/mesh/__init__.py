"""Tensor meshes, topography, and the uniform lattice under a mesh."""

from geoinv.mesh.lattice import Lattice
from geoinv.mesh.tensor import Mesh

__all__ = ["Lattice", "Mesh"]
