"""Lists the constants of the automatic choices, moves them, and traces those that a call reads."""

import ast
import contextlib
import importlib
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import skcpd

FACTOR = 1.5
PACKAGE = Path(skcpd.__file__).parent
FOLDERS = ["_numerics", "base", "compose", "costs", "model_selection", "offline", "penalties"]
# The numbers in these modules choose no result. They set the pace or the size limits of an exact
# search, format text, or state the calendar.
NOT_CHOICES = {
    *("_blocks", "_cells", "_partition", "_pelt", "_greedy", "_segment_neighborhood", "_splitting"),
    *("_shared_means", "offline._levels", "bounds", "_segmentation", "costs._base", "_detector"),
    *("reasons", "explanation", "_compare_decafs", "clock"),
}


class Constant(NamedTuple):
    module: str
    name: str
    value: float

    def __str__(self):
        return f"{self.module.removeprefix('skcpd.')}.{self.name} = {self.value:g}"

    def moves(self):
        """The lower and the higher value. One near 1 moves by its distance from 1."""
        if isinstance(self.value, int):
            return round(self.value / FACTOR - 1e-9), round(self.value * FACTOR + 1e-9)
        centre = 1 if 1 / FACTOR < self.value < FACTOR and self.value != 1 else 0
        distance = self.value - centre
        return tuple(sorted([centre + distance / FACTOR, centre + distance * FACTOR]))

    @contextlib.contextmanager
    def set_to(self, value):
        """Set it in its own module, and in each that has imported it."""
        with contextlib.ExitStack() as stack:
            for module, names in _visible_constants().items():
                if names.get(self.name) == self:
                    stack.enter_context(mock.patch.object(sys.modules[module], self.name, value))
            yield


@cache
def _trees():
    names = {
        path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for folder in FOLDERS
        for path in sorted((PACKAGE / folder).rglob("[!_]*.py"))
        + sorted((PACKAGE / folder).rglob("_[!_]*.py"))
    }
    return {name: ast.parse(path.read_text()) for path, name in names.items()}


@cache
def constants():
    """Each number that is named at the top of a module, but for guards against rounding."""
    found = []
    for module, tree in _trees().items():
        values = vars(importlib.import_module(module))
        if any(module.endswith(f".{name}") for name in NOT_CHOICES):
            continue
        assignments = [each for each in tree.body if isinstance(each, ast.Assign)]
        for statement in assignments:
            for target in ast.walk(statement):
                if isinstance(target, ast.Name) and isinstance(target.ctx, ast.Store):
                    value = values.get(target.id)
                    if (
                        type(value) in (int, float)
                        and 1e-7 < abs(value) < 1e11
                        and not 0 < 1 - value < 1e-7
                    ):
                        found.append(Constant(module, target.id, value))
    return found


def settings_to_try(given, parts):
    """Each constant whose name has one of the parts, with its moves or else a given NAME=VALUE."""
    settings = [] if given else [(each, each.moves()) for each in constants()]
    for name, value in (each.split("=") for each in given):
        (constant,) = (each for each in constants() if f".{name} = " in f".{each}")
        settings.append((constant, [type(constant.value)(float(value))]))
    return [each for each in settings if any(part in str(each[0]) for part in parts)]


@cache
def _visible_constants():
    """For each module, the constants that it defines or imports, by name."""
    own = {(each.module, each.name): each for each in constants()}
    visible = defaultdict(dict)
    for (module, name), constant in own.items():
        visible[module][name] = constant
    for module, tree in _trees().items():
        for statement in tree.body:
            for alias in statement.names if isinstance(statement, ast.ImportFrom) else []:
                if constant := own.get((statement.module, alias.name)):
                    visible[module][alias.name] = constant
    return visible


@cache
def _constants_by_line():
    lines = defaultdict(lambda: defaultdict(set))
    by_name = defaultdict(set)
    for constant in constants():
        by_name[constant.name].add(constant)
    for module, tree in _trees().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id in _visible_constants()[module]:
                lines[module][node.lineno].add(_visible_constants()[module][node.id])
            elif isinstance(node, ast.Attribute) and node.attr in by_name:
                lines[module][node.lineno] |= by_name[node.attr]
    return {module: dict(each) for module, each in lines.items()}


def constants_read_by(call):
    """The constants on the lines that a call runs. No other constant can change its result."""
    read, by_line = set(), _constants_by_line()

    def on_line(frame, event, _):
        read.update(by_line[frame.f_globals["__name__"]].get(frame.f_lineno, ()))
        return on_line

    sys.settrace(lambda frame, *_: on_line if frame.f_globals.get("__name__") in by_line else None)
    try:
        call()
    finally:
        sys.settrace(None)
    return read
