"""The envelope method."""
