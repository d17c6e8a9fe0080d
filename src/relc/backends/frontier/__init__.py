"""The frontier method."""
