"""Stated limits on input. Each is far above real use, and passing it gets a clear refusal."""

# One model, table or Open-PSA file.
MAX_FILE_BYTES = 100 * 2**20
# An xlsx workbook once unpacked, or an Open-PSA model with all that it includes.
MAX_EXPANDED_BYTES = 250 * 2**20
MAX_TABLE_CELLS = 10_000_000

# An Open-PSA model, with all that it includes.
MAX_XML_FILES = 10_000
MAX_XML_ELEMENTS = 2_000_000
MAX_XML_DEPTH = 160
MAX_COMMON_CAUSE_EVENTS = 20_000
MAX_EVENT_TREE_STEPS = 1_000_000
# The members of one range, list, family or comprehension.
MAX_LIST_LENGTH = 5_000_000
# The combinations that all comprehensions and families of a model try, kept by their conditions or not.
MAX_COMBINATIONS = 50_000_000
MAX_CALL_DEPTH = 10_000
MAX_CALLS = 3_000_000
# Declarations that wait on one another, and brackets inside brackets.
MAX_NESTING = 100_000
