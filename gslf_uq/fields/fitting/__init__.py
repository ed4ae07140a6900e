"""A Matérn field's parameters from measurements, by restricted maximum likelihood."""

from gslf_uq.fields.fitting.estimate import Fit, fit

__all__ = ["Fit", "fit"]
