import pytest

from support import error_of, load_text

PUMP = "component pump { reliability = 0.9 }\n"


def test_a_diagnostic_has_the_line_a_caret_and_a_hint():
    text = PUMP + "component valve { reliability = 0.95 }\nsystem loop = series(pump, vlave)"
    assert error_of(text).splitlines() == [
        "error: there is nothing named `vlave`",
        "  --> model.rel:3:28",
        "   |",
        " 3 | system loop = series(pump, vlave)",
        "   |                            ^^^^^ did you mean `valve`?",
    ]


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("system s = series(a, parallel(a, b)\nmaximize 1", "1:18", "never closed"),
        ("let a = (1 + 2))", "1:16", "closes nothing"),
        ("let a =\nlet b = 2", "1:7", "missing after `=`"),
        ("maximise 1", "1:1", "`maximize`"),
        ("let a = 2 ** 3", "1:12", "a ^ b"),
        ("let a = 2x", "1:10", "2 * x"),
        ("// note", "1:1", "`#`"),
        ('let a = "open', "1:9", "closing quote"),
        ("let a = “text”", "1:9", 'write `"`'),
        ("require 1 ≤ 2", "1:11", "write `<=`"),
        ("let a = 3 − 1", "1:11", "write `-`"),
        ("let a = 1\u200b", "1:10", "ZERO WIDTH SPACE"),
        ("component a { reliability = 99% }", "1:31", "0.995"),
        ("component a { reliability: 0.9 }", "1:26", "name = value"),
        ("component a { reliability = 0,9 }", "1:31", "decimals take a point"),
        ("require 1 = 1", "1:11", "`==`"),
        ("let a = 1e999", "1:9", "too large"),
        ("let a = 10 ^ 400", "1:9", "too large"),
        ("let a = 1\nlet a = 2", "2:5", "declared twice"),
        ("let a = b\nlet b = c\nlet c = a", "3:9", "a -> b -> c -> a"),
        ("def f(n) = f(n + 1)\nlet a = f(0)", "1:12", "depth limit"),
        ("def f(a, b) = a\nlet x = f(1)", "2:9", "needs the argument `b`"),
        ("def f(rate) = 1\nlet x = f(rat = 1)", "2:11", "did you mean `rate`"),
        ("let a = [1, 2][0]", "1:16", "count from 1"),
        ("let a[i in 1..3] = i\nlet b = a[4]", "2:9", "no member [4]"),
        ("let a[i in [1, 1]] = i", "1:7", "two members `a[1]`"),
        ("let a[i in 1..1e12] = i", "1:12", "limit"),
        ("let a = [1 for i in 1..1e5 for j in 1..1e5]", "1:12", "limit"),
        ("let a = 1 / (2 - 2)", "1:13", "division by zero"),
        ("let a = log(0)", "1:13", "not defined at 0"),
        ("var x : real in -2..0\nminimize log(x)", "2:14", "not defined here"),
        ("let a = min([])", "1:9", "empty list"),
        ("var x : real", "1:9", "needs bounds"),
        ("var x : real in 2..1", "1:17", "is empty"),
        ("var x : int in 0..1.5", "1:16", "whole number"),
        ("var x : bool\nlet a = if x > 0 then 1 else 2", "2:12", "known at compile time"),
        ("var x : real in 0..1\nrequire x < 1", "2:9", "write `<=`"),
        ("var x : real in 0..1\ncomponent a { reliability = 0.9, count = x }", "2:42", "whole number"),
        ("component a { reliability = 99.5 }", "1:29", "write 0.995"),
        ("component a { reliabilty = 0.9 }", "1:15", "did you mean `reliability`"),
        ("component a { reliability = 0.9, failure = 0.1 }", "1:34", "both"),
        (PUMP + "system s = pump and pump", "2:12", "series"),
        (PUMP + "maximize pump", "2:10", "reliability(...)"),
        (PUMP + "budget cost <= 1", "2:8", "nothing has the attribute `cost`"),
        (PUMP + "system s = cutsets([[pump, 3]])", "2:12", "in `cutsets`"),
        (PUMP + 'network n connects "a", "bb" { "a" -- "b" : pump }', "2:25", "did you mean `b`"),
        ("minimize 1\nmaximize 2", "2:1", "one objective"),
        ("import std.risc", "1:1", "std.risk"),
        ('import "absent.rel"', "1:1", "absent.rel"),
        ('import "model.rel"', "1:1", "import each other"),
    ],
)
def test_mistake_is_placed_and_explained(text, place, words):
    message = error_of(text)
    assert f"model.rel:{place}\n" in message
    assert words in message


def test_independent_errors_come_together_and_their_consequences_do_not():
    text = "let a = nope\nlet b = a + 1\nlet c[i in 1..50] = 1 / 0\nreport r = b"
    assert error_of(text).count("error:") == 2
    assert error_of("let a = )\nlet b = 1\nlet c = 2 +* 3").count("error:") == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"params": {"limt": "1"}}, "did you mean `limit`"),
        ({"params": {"limit": "true"}}, "must be a number"),
        ({"params": {"x": "1"}}, "use --fix"),
        ({"fixed": {"y": "1"}}, "no decision `y`"),
        ({"fixed": {"x": "1.5"}}, "a whole number in 0..3"),
        ({"fixed": {"x": "nan"}}, "cannot be fixed"),
    ],
)
def test_wrong_settings_are_named(options, words):
    assert words in error_of("param limit = 2\nvar x : int in 0..3", **options)


def test_an_attribute_that_nothing_reads_gets_one_warning():
    text = """
        component a[i in 1..3] { reliability = 0.9, cots = 1 }
        component b { failure = 0.1, cost = 1 }
        budget cost <= 5
    """
    [warning] = load_text(text).warnings
    assert (warning.message, warning.hint) == ("nothing reads the attribute `cots`", "did you mean `cost`?")


def test_non_breaking_spaces_are_spaces():
    assert load_text("var\u00a0x : int\u202fin 0..3").decisions == ("x",)
