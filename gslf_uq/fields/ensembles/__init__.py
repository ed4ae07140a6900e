"""The conditioning of fields that jump, by an ensemble of their Gaussian field at the holes."""
