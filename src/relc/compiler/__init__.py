"""From a syntax tree to the IR. Internal."""
