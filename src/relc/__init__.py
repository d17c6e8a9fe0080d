"""Reliability design with proven optima."""
