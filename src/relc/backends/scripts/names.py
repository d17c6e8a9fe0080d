"""Finds where a piece of Python refers to names of its module."""

from __future__ import annotations

import ast
from collections.abc import Iterator

Function = ast.FunctionDef | ast.Lambda
Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def is_own_import(node: ast.AST) -> bool:
    return isinstance(node, ast.ImportFrom) and (node.module or "").partition(".")[0] == "relc"


def _bound_names(body: list[ast.AST]) -> set[str]:
    """What a scope binds itself. Imports from relc do not count: they become names of the script."""
    bound: set[str] = set()
    stack = list(body)
    while stack:
        node = stack.pop()
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            bound.add(node.name)
        elif isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            bound.add(node.id)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            if not is_own_import(node):
                bound.update((alias.asname or alias.name).partition(".")[0] for alias in node.names)
        elif not isinstance(node, ast.Lambda | Comprehension):
            if isinstance(node, ast.ExceptHandler) and node.name:
                bound.add(node.name)
            stack.extend(ast.iter_child_nodes(node))
    return bound


def global_references(statement: ast.stmt) -> Iterator[ast.Name]:
    """Each use of a name in a top-level statement that no inner scope binds."""
    empty: frozenset[str] = frozenset()
    # With each node: the names of enclosing functions, and those of the class that it stands directly in.
    stack: list[tuple[ast.AST, frozenset[str], frozenset[str]]] = [(statement, empty, empty)]
    while stack:
        node, local, of_class = stack.pop()
        if isinstance(node, ast.Name):
            if node.id not in local and node.id not in of_class:
                yield node
        elif isinstance(node, Function):
            body: list[ast.AST] = list(node.body) if isinstance(node.body, list) else [node.body]
            parameters = {each.arg for each in ast.iter_child_nodes(node.args) if isinstance(each, ast.arg)}
            inner = local | parameters | _bound_names(body)
            for child in ast.iter_child_nodes(node):
                stack.append(
                    (child, inner, empty)
                    if child in body[:1] or isinstance(child, ast.stmt)
                    else (child, local, of_class)
                )
        elif isinstance(node, ast.ClassDef):
            members = frozenset(_bound_names(list(node.body)))
            stack += [
                (child, local, members if isinstance(child, ast.stmt) else of_class)
                for child in ast.iter_child_nodes(node)
            ]
        elif isinstance(node, Comprehension):
            inner = local | _bound_names([each.target for each in node.generators])
            first = node.generators[0]
            stack.append((first.iter, local, of_class))
            rest = [*first.ifs, *(child for child in ast.iter_child_nodes(node) if child is not first)]
            stack += [(child, inner, empty) for child in rest]
        else:
            stack += [(child, local, of_class) for child in ast.iter_child_nodes(node)]
