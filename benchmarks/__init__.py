"""Runs relc beside other tools. Start with `python -m benchmarks --help`."""
