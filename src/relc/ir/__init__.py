"""The intermediate representation: what a compiled model is, and how it is evaluated. Internal."""
