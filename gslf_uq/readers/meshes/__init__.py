"""Mesh files (.msh, .geo, .xdmf, .vtu) read into plain arrays, without DOLFINx or MPI."""

from gslf_uq.readers.meshes.mesh_data import MeshData
from gslf_uq.readers.meshes.read import read_mesh

__all__ = ["MeshData", "read_mesh"]
