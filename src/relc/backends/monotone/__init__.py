"""The monotone method."""
