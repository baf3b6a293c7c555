"""Runs the command line, for `python -m credit_bench`."""

from credit_bench.commands.cli import main

if __name__ == "__main__":
    main()
