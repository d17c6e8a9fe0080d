"""The operators of the expression graph, each defined in one place."""
