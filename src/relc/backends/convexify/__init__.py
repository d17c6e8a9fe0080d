"""Sun, McKinnon and Li (2000): convexification of monotone problems, then outer approximation."""
