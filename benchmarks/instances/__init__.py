"""Generators of benchmark instances, all seeded."""
