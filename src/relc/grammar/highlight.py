"""The Pygments lexer for .rel, registered under the name `rel`."""

from __future__ import annotations

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from relc.grammar.keywords import DECISION_KINDS, INNER_KEYWORDS, OPERATOR_WORDS, TRUTHS
from relc.grammar.mistakes import STATEMENT_KEYWORDS

_NAME = r"[^\W\d]\w*"
# Keywords are contextual: one that is followed by `=`, or ends an expression, is a name.
_AS_KEYWORD = r"\b(?![ \t]*(?:[=,)\]}*/]|\.\D))"


class RelLexer(RegexLexer):
    name = "Rel"
    aliases = ["rel", "relc"]
    filenames = ["*.rel"]
    mimetypes = ["text/x-rel"]

    tokens = {
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"(?:[^"\\\n]|\\.)*"?', String.Double),
            (r"(?:[0-9][0-9_]*(?:\.[0-9][0-9_]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?", Number),
            (r"\.\.|--|->|[<>=!]=|[-+*/^<>=~]", Operator),
            (rf"\.{_NAME}", Name.Attribute),
            (r"[()\[\]{},:.]", Punctuation),
            (r"all(?=\()", Name.Function),
            (r"connects\s+all\b", Keyword),
            (words(tuple(STATEMENT_KEYWORDS), suffix=_AS_KEYWORD), Keyword.Declaration),
            (words(INNER_KEYWORDS, suffix=_AS_KEYWORD), Keyword),
            (words(OPERATOR_WORDS, suffix=r"\b"), Operator.Word),
            (words(DECISION_KINDS, suffix=_AS_KEYWORD), Keyword.Type),
            (words(TRUTHS, suffix=r"\b"), Keyword.Constant),
            (rf"{_NAME}(?=\()", Name.Function),
            (_NAME, Name),
        ]
    }
