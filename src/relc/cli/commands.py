"""What each command does. Anything that only one of them needs is imported inside it, to start quickly."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from relc.api import models
from relc.api.models import Model, Recipe
from relc.compiler.compilation import Options
from relc.compiler.files import write_atomically
from relc.ir.source import Diagnostic, RelError
from relc.runtime.result import FORMAT_VERSION, Result
from relc.runtime.terminal import ProgressLine, print_output, print_result


def recipe_from(options: Namespace, paths: Sequence[str]) -> Recipe:
    given = Options(dict(options.set), dict(options.fix), seed=options.seed, samples=options.samples)
    recipe = Recipe.of_files(paths, given)
    return recipe.with_design(options.design) if options.design else recipe


def show_warnings(model: Model) -> Model:
    for warning in model.warnings:
        print(warning, end="\n\n", file=sys.stderr)
    return model


def load_model(options: Namespace, paths: Sequence[str]) -> Model:
    return show_warnings(Model(recipe_from(options, paths)))


def write_output(path: str, text: str, inputs: Sequence[str]) -> None:
    target = Path(path)
    if target.exists() and any(Path(each).exists() and target.samefile(each) for each in inputs):
        raise RelError(f"`{path}` is an input of this command", hint="choose another name for the output")
    write_atomically(target, text)


def _show(result: Result, model: Model, options: Namespace) -> int:
    status = print_result(result, options.json)
    if options.report:
        from relc.report.page import result_page

        write_output(options.report, result_page(result), list(model._recipe.files.contents))
    return status


def solve(options: Namespace) -> int:
    model = load_model(options, [options.model])
    progress = ProgressLine()
    try:
        result = models.solve_watched(
            model._compiled, options.method, options.gap, options.time_limit, progress
        )
    finally:
        progress.clear()
    return _show(result, model, options)


def evaluate(options: Namespace) -> int:
    model = load_model(options, options.models)
    return _show(
        models.evaluate(model, importance=options.importance, cut_sets=options.cut_sets), model, options
    )


def _diagnostic_data(diagnostic: Diagnostic) -> dict[str, object]:
    span = diagnostic.span
    line, column = span.source.position(span.start) if span else (None, None)
    place = {"file": span.source.name if span else None, "line": line, "column": column}
    return {"severity": diagnostic.severity, "message": diagnostic.message, "hint": diagnostic.hint, **place}


def check(options: Namespace) -> int:
    try:
        recipe = recipe_from(options, [options.model])
        diagnostics = replace(recipe, options=replace(recipe.options, quick=True)).compile().warnings
    except RelError as error:
        diagnostics = error.diagnostics
    failed = any(diagnostic.severity == "error" for diagnostic in diagnostics)
    for diagnostic in diagnostics:
        print(diagnostic, end="\n\n", file=sys.stderr)
    if options.json:
        print_output(
            json.dumps(
                {"format": FORMAT_VERSION, "diagnostics": list(map(_diagnostic_data, diagnostics))}, indent=2
            )
        )
    elif not failed:
        print_output(f"{options.model}: no errors")
    return int(failed)


def explain(options: Namespace) -> int:
    from relc.report.explanation import explain_model

    sections = explain_model(load_model(options, [options.model])._compiled, options.method)
    if options.json:
        print_output(
            json.dumps({"format": FORMAT_VERSION, **{each.key: each.data for each in sections}}, indent=2)
        )
    else:
        print_output("\n\n".join("\n  ".join([each.title, *each.lines]) for each in sections if each.lines))
    return 0


def _deliver(text: str, options: Namespace, inputs: Sequence[str]) -> int:
    if options.output:
        write_output(options.output, text, inputs)
    else:
        print_output(text.removesuffix("\n"))
    return 0


def emit(options: Namespace) -> int:
    from relc.backends.scripts.emit import emit_script

    model = load_model(options, [options.model])
    script = emit_script(model._compiled, options.target, options.method, options.gap, options.time_limit)
    return _deliver(script, options, list(model._recipe.files.contents))


def sweep(options: Namespace) -> int:
    from relc.cli.sweeping import run_sweep

    return run_sweep(options)


def import_open_psa(options: Namespace) -> int:
    from relc.formats.openpsa import translate
    from relc.grammar.formatter import format_source
    from relc.ir.source import Source

    text = translate([Path(each) for each in options.files])
    return _deliver(format_source(Source(options.output or "model.rel", text)), options, options.files)


def format_files(options: Namespace) -> int:
    from relc.cli.formatting import run_formatter

    return run_formatter(options.paths, options.check)


def serve(options: Namespace) -> int:
    from relc.lsp.server import run_server

    return run_server()
