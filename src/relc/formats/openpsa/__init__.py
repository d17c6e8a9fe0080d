"""The Open-PSA Model Exchange Format, translated to .rel text."""

from relc.formats.openpsa.translation import translate

__all__ = ["translate"]
