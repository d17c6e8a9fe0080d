"""Link selection in networks that are not series-parallel."""
