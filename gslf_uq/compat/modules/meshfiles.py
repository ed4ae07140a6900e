"""The released name of `gslf_uq.readers.meshes`."""

from gslf_uq.readers.meshes import MeshData, read_mesh

__all__ = ["MeshData", "read_mesh"]
