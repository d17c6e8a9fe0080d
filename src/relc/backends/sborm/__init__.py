"""The sborm method."""
