"""What exists only for programs and stored runs of earlier releases."""
