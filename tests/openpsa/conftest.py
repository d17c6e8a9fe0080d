import pytest

from relc.formats.openpsa import translate
from support import reports_of


@pytest.fixture
def translated(tmp_path):
    """The .rel text of the content of an `opsa-mef` element, which starts on line 2 of model.xml."""

    def run(body):
        path = tmp_path / "model.xml"
        path.write_text(f"<opsa-mef>\n{body}\n</opsa-mef>", encoding="utf-8")
        return translate([path])

    return run


@pytest.fixture
def evaluated(translated):
    return lambda body, **params: reports_of(translated(body), params=params)
