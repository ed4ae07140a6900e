"""Between our meshes and arrays, and a function that a user writes with DOLFINx and UFL."""
