"""Stated limits on input. Each is far above real use, and passing it gets a clear refusal."""

# One model, table or Open-PSA file.
MAX_FILE_BYTES = 100 * 2**20
# An xlsx workbook once unpacked, or an Open-PSA model with all that it includes.
MAX_EXPANDED_BYTES = 250 * 2**20
MAX_TABLE_CELLS = 10_000_000
