"""Trees with allocations (Sherali, Dalkiran and Glickman, 2008)."""
