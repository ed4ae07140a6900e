"""Computing samples on all ranks, and storing them."""
