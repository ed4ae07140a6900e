"""The distance of a solution from a reference, exact even where their meshes are not nested."""
