"""Heads written 1.375 may be 1375, and their noise tells which."""
