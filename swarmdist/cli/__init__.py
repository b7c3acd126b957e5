"""The `swarmdist` command. Each command imports what it needs as it runs, so that `--help` is instant."""

from swarmdist.cli.app import main

__all__ = ["main"]
