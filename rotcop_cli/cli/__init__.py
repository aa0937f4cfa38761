"""The command line: arguments, the terminal and exit codes, and nothing else."""

from rotcop_cli.cli.process import main

__all__ = ["main"]
