"""Every example ends in `# expect name = value` lines, which are checked here."""

import re

import pytest

import relc
from support import EXAMPLES

MODELS = sorted(path for path in EXAMPLES.rglob("*.rel") if path.parent.name != "parts")


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_example_gives_its_expected_result(path):
    expected = re.findall(r"^# expect (.+?) = (\S+)(?: within (\S+))?$", path.read_text(), re.MULTILINE)
    assert expected, "the example states no expected result"
    model = relc.load(path)
    assert not model.warnings
    result = relc.solve(model)
    found = {**result.design, **result.reports, **result.to_dict()}
    for name, value, within in expected:
        if name == "status":
            assert result.status == value
        elif within:
            assert found[name] == pytest.approx(float(value), abs=float(within))
        else:
            assert found[name] == pytest.approx(float(value), rel=1e-8, abs=0)
    if all(name != "status" for name, _, _ in expected):
        assert result.status in ("optimal", "evaluated")
