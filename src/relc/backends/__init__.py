"""The solution methods, one to a folder. Internal."""
