"""YAML as users mean it, with the line of every key.

YAML 1.1 reads `NO` as false, `010` as 8, `12:00:00` as 43200 and `1e-3` as text. Here every scalar
stays text, except null, and the schema converts it once it knows what type the key wants.
"""

from typing import Any

import yaml

from rotcop_cli import limits
from rotcop_cli.errors import InputError

KeyPath = tuple[str | int, ...]

_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"
_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def parse(text: str, source: str) -> tuple[Any, dict[KeyPath, int]]:
    """Read YAML as plain dicts, lists and strings, with the line that each one starts on."""
    try:
        _check_nesting(text, source)
        root = yaml.compose(text, Loader=_Loader)
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(_explain(error, text, source)) from None
    builder = _Builder(source)
    return (None if root is None else builder.build(root, ())), builder.lines


def _explain(error: Exception, text: str, source: str) -> str:
    mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
    where = f"{source}, line {mark.line + 1}" if mark else source
    fix = "Check the indentation and brackets, and quote text that holds a colon or a #."
    line = "".join(text.split("\n")[mark.line : mark.line + 1]) if mark else ""
    if "nesting" in str(problem):  # some versions of the parser have a limit of their own
        fix = f"The limit is {limits.CONFIG_DEPTH} levels of nesting."
    elif "\t" in line:
        fix = "Indent with spaces, not tabs."
    elif "\\" in line:
        fix = "Put a Windows path in single quotes, or write it with forward slashes."
    return f"{where}: this is not valid YAML ({problem or str(error).splitlines()[0]}). {fix}"


def _check_nesting(text: str, source: str) -> None:
    """Refuse deep nesting from the flat stream of events, before the composer recurses into it."""
    depth = 0
    for event in yaml.parse(text, Loader=_Loader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        limits.require(depth, limits.CONFIG_DEPTH, f"levels of nesting in {source}", "Flatten it.")


class _Builder:
    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[KeyPath, int] = {}
        self.values = 0

    def fail(self, node: yaml.Node, message: str) -> InputError:
        return InputError(f"{self.source}, line {node.start_mark.line + 1}: {message}")

    def visit(self, node: yaml.Node, depth: int) -> None:
        self.values += 1
        if self.values > limits.CONFIG_VALUES or depth > limits.CONFIG_DEPTH:
            raise self.fail(
                node,
                f"with its aliases expanded, this passes the limit of {limits.CONFIG_VALUES:,} "
                f"values or {limits.CONFIG_DEPTH} levels. Use fewer aliases.",
            )

    def build(self, node: yaml.Node, path: KeyPath) -> Any:
        self.visit(node, len(path))
        self.lines.setdefault(path, node.start_mark.line + 1)
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.fail(node, f"the tag {node.tag} means nothing here. Remove it.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag == _NULL else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*path, i)) for i, item in enumerate(node.value)]
        built = {}
        for name, (key, value) in self.entries(node, len(path)).items():
            self.lines[*path, name] = key.start_mark.line + 1
            built[name] = self.build(value, (*path, name))
        return built

    def entries(self, node: yaml.Node, depth: int) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        """A mapping's own entries, over those merged into it with `<<`."""
        if not isinstance(node, yaml.MappingNode):
            raise self.fail(node, "`<<` takes a block of keys, or a list of such blocks.")
        own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        for key, value in node.value:
            self.visit(key, depth)
            if key.tag == _MERGE:
                for block in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    self.visit(block, depth)
                    merged = self.entries(block, depth + 1) | merged
            elif not isinstance(key, yaml.ScalarNode):
                raise self.fail(key, "a key should be a word, not a list or a block.")
            elif key.value in own:
                first = own[key.value][0].start_mark.line + 1
                raise self.fail(key, f"`{key.value}` is already on line {first}. Keep only one.")
            else:
                own[key.value] = (key, value)
        return merged | own
