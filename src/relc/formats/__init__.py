"""Other tools' file formats. Internal."""
