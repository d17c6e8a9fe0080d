import pytest
from lsprotocol import types

from relc.lsp.documents import Positions, buffer_source


@pytest.mark.parametrize(("encoding", "column"), [("utf-8", 10), ("utf-16", 5), ("utf-32", 4)])
def test_columns_count_in_the_units_agreed(encoding, column):
    source, positions = buffer_source("a.rel", "first\r\n\ufeffé🚀 x\rlast"), Positions(encoding, {})
    offset = source.text.index("x")
    assert positions.position(source, offset) == types.Position(1, column)
    assert positions.offset(source, types.Position(1, column)) == offset


def test_a_position_beyond_the_text_is_its_end():
    source, positions = buffer_source("a.rel", "ab\ncd"), Positions("utf-16", {})
    assert positions.offset(source, types.Position(0, 99)) == 2
    assert positions.offset(source, types.Position(9, 0)) == 5
