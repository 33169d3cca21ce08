"""The step that extracts documented functions from source files, as for SCoder's snippet pool."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

from core.data.reading.layouts import Data, read_samples
from core.data.writer import SampleWriter
from core.llm.code_blocks import first_line, parse_python, split_lines
from core.schema.record import Dropped, Sample
from core.schema.settings import Count
from core.store.steps import Step, Summary, Workspace

# A function that needs one of these modules is dropped.
RISKY = (
    *("os", "sys", "subprocess", "shutil", "signal", "socket", "ssl", "ctypes", "multiprocessing"),
    *("threading", "pickle", "marshal", "importlib", "builtins", "tempfile", "resource", "pty"),
)
_Function = ast.FunctionDef | ast.AsyncFunctionDef


@dataclass(frozen=True, kw_only=True)
class Functions(Step):
    """Turns Python files into snippets, one for each top-level function with a docstring.

    A function is dropped if it needs a risky module, returns no value or is too long.
    """

    name = "functions"

    data: Data
    max_lines: Count = 80  # of the function, without the imports that are put before it

    def run(self, workspace: Workspace) -> Summary:
        with SampleWriter(workspace.folder) as writer:
            for file in read_samples(self.data):
                for outcome in self.functions_in(file):
                    writer.add(outcome)
        return writer.counts()

    def functions_in(self, file: Sample) -> Iterator[Sample | Dropped]:
        """Yield an outcome for each documented function, preceded by the imports it needs."""
        source = file.snippet.replace("\r\n", "\n").replace("\r", "\n")
        if not (tree := parse_python(source)):
            yield Dropped(Sample(id=file.id), "does not parse")
            return
        lines, imports = split_lines(source), dict(_imports(tree))
        for node in tree.body:
            if not (isinstance(node, _Function) and ast.get_docstring(node)):
                continue
            nodes = list(ast.walk(node))
            parameters = {n.arg for n in nodes if isinstance(n, ast.arg)}
            used = {n.id for n in nodes if isinstance(n, ast.Name)} - parameters
            needed = [imports[name] for name in imports if name in used]
            header = "".join(f"{ast.unparse(statement)}\n" for statement in needed)
            first = first_line(node)
            body = lines[first - 1 : node.end_lineno]
            code = "\n".join([header, *body] if header else body)
            function = Sample(id=f"{file.id}:{node.lineno}", snippet=code)
            inner_imports = [statement for _, statement in _imports(node, nested=True)]
            if risky := sorted(
                {_package(statement) for statement in needed + inner_imports} & set(RISKY)
            ):
                yield Dropped(function, "risky module", ", ".join(risky))
            elif not any(isinstance(n, ast.Return) and n.value for n in nodes):
                yield Dropped(function, "no return")
            elif len(body) > self.max_lines:
                yield Dropped(function, "too long")
            else:
                yield function


def _imports(
    scope: ast.AST, *, nested: bool = False
) -> Iterator[tuple[str, ast.Import | ast.ImportFrom]]:
    """Yield each name that `scope` imports, with a statement that imports only that name.

    Imports inside its functions and classes are included only if `nested` is true.
    """
    for node in ast.iter_child_nodes(scope):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.asname or alias.name.partition(".")[0], ast.Import([alias])
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield alias.asname or alias.name, ast.ImportFrom(node.module, [alias], node.level)
        elif not isinstance(node, ast.expr) and (nested or not hasattr(node, "decorator_list")):
            yield from _imports(node, nested=nested)


def _package(statement: ast.Import | ast.ImportFrom) -> str:
    name = statement.module if isinstance(statement, ast.ImportFrom) else statement.names[0].name
    return (name or "").partition(".")[0]
