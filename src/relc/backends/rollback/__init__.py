"""The rollback method."""
