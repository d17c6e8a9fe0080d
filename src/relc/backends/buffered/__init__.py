"""The buffered method."""
