"""From the values of samples to estimates with intervals. Nothing here needs MPI."""
