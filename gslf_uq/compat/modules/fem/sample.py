"""The released place of `Sites`, which the script that makes the example site imports."""

from gslf_uq.meshes.sample import Sites

__all__ = ["Sites"]
