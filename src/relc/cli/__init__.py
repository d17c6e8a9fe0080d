"""The relc command. Internal."""
