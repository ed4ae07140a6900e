"""What `gslf-uq fit` shows: a table to paste, a summary, plots and the report."""
