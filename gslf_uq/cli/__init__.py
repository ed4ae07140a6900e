"""The command `gslf-uq`."""

from gslf_uq.cli.commands import main

__all__ = ["main"]
