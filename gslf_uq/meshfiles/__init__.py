"""Mesh files (.msh, .geo, .xdmf, .vtu) read into plain arrays, without DOLFINx or MPI."""

from gslf_uq.meshfiles.mesh_data import MeshData
from gslf_uq.meshfiles.read import read_mesh

__all__ = ["MeshData", "read_mesh"]
