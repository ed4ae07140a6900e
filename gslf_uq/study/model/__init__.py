"""The fields and the PDE of a sample, and the quantities that follow from them."""
