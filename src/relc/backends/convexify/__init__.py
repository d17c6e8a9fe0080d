"""The convexify method."""
