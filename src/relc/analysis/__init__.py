"""Questions about a finished design: importance and cut sets. Internal."""
