"""The laws of a GSLF at one point and at two."""
