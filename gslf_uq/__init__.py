"""Uncertainty quantification of elliptic PDEs with Gaussian subordinated Lévy coefficients."""
