"""Sequential Monte Carlo on the noise of a sample: for posteriors, and for rare events."""
