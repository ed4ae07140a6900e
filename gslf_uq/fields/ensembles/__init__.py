"""Fields that jump, given measurements: their Gaussian field at the holes, by particles."""
