"""Results as pages and tables. Internal."""
