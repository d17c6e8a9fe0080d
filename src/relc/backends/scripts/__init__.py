"""Standalone solver scripts: the model as Python, bundled with the code that solves it."""
