"""Reading YAML as plain JSON data, with the line of every entry. No tag is followed, and nothing is executed.

Values are read as YAML 1.2 reads them, so ``1e-3`` is a number, and ``no`` and ``010`` are what they look like.
"""

import re
from typing import Any

import yaml

from fakemodel.errors import InputError, Problem, ValidationError
from fakemodel.support.files import PathLike, read_text, source_name
from fakemodel.support.json_documents import MAX_DEPTH, Json, Place, normalise
from fakemodel.support.wording import printable, quote

MAX_YAML_BYTES = 2 * 2**20
MAX_NODES = 200_000  # with every alias written out
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {
    "true": True,
    "false": False,
    "null": None,
    "~": None,
    "": None,
    ".inf": "inf",
    "+.inf": "inf",
    "-.inf": "-inf",
}
_STANDARD_TAGS = re.compile(r"tag:yaml.org,2002:(map|seq|str|int|float|bool|null|merge|timestamp|value)")

Lines = dict[Place, int]


class _Loader(yaml.SafeLoader):
    def compose_node(self, parent: Any, index: Any) -> Any:
        """YAML would drop a lone !, which turns a cut into its opposite."""
        is_negated = getattr(self.peek_event(), "tag", None) == "!"
        node: Any = super().compose_node(parent, index)
        if is_negated:
            node.tag = "!"
        return node


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> Any:
        return self.represent_scalar("tag:yaml.org,2002:str", data, None if _is_text(data) else "'")


_Dumper.add_representer(str, _Dumper.represent_str)


def _is_text(written: str) -> bool:
    return written.lower() not in _WORDS and not _NUMBER.fullmatch(written)


def _is_name(place: Place) -> bool:
    """Whether the value there names something, so that 01 or 2016.10 is no number."""
    is_listed = len(place) > 1 and place[-2] in ("eras", "samples", "regions") and isinstance(place[-1], int)
    return is_listed or place[-1:] in (("name",), ("measured_in",), ("group",), ("label",))


class _Builder:
    def __init__(self, source: str) -> None:
        self.source, self.nodes = source, 0
        self.lines: Lines = {}

    def fault(self, node: Any, message: str) -> ValidationError:
        return ValidationError([Problem(f"line {node.start_mark.line + 1}", message, self.source)])

    def build(self, node: Any, place: Place) -> Any:
        self.nodes += 1
        self.lines.setdefault(place, node.start_mark.line + 1)
        if self.nodes > MAX_NODES or len(place) > MAX_DEPTH:
            raise self.fault(
                node, f"beyond the limits of {MAX_NODES:,} entries and {MAX_DEPTH} levels, aliases included"
            )
        if not _STANDARD_TAGS.fullmatch(node.tag):
            raise self.fault(
                node, f"the tag {quote(node.tag)} is not allowed; put a value that starts with ! in quotes"
            )
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*place, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        text = node.value
        if node.style == '"':  # JSON writes a rare character as two escapes
            return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        if node.style or _is_text(text):
            return text
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        number = int(text) if text.lstrip("+-").isdecimal() and len(text) < 30 else float(text)
        is_era = place[:1] == ("eras",) or "eras" in place[-2:-1]
        return text if _is_name(place) and not (is_era and text == f"{number:.0f}") else number

    def _mapping(self, node: Any, place: Place) -> Json:
        own: Json = {}
        merged: Json = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.fault(key, "a key must be text; put a value that starts with { in quotes")
            if key.value in own:
                raise self.fault(key, f"duplicate key {quote(key.value)}; keep one")
            if key.value == "<<":
                for other in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(part := self.build(other, (*place, "<<")), dict):
                        raise self.fault(key, "<< needs a mapping")
                    merged = part | merged
            else:
                self.lines[(*place, key.value)] = key.start_mark.line + 1
                own[key.value] = self.build(value, (*place, key.value))
        return merged | own


def read_yaml(path: PathLike) -> tuple[Any, Lines]:
    """JSON is read too."""
    source, text = source_name(path), read_text(path)
    if len(text) > MAX_YAML_BYTES:
        raise InputError(f"{source}: larger than the limit of {MAX_YAML_BYTES >> 20} MiB")
    try:
        is_json = text.lstrip().startswith("{")
        node = yaml.compose(text.replace("\t", " ") if is_json else text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"not valid YAML: {printable(getattr(error, 'problem', None) or error)}"
        hint = "; put an expression with brackets, commas or a leading > in quotes"
        raise ValidationError(
            [Problem(f"line {mark.line + 1}" if mark else "", cause + hint, source)]
        ) from None
    except RecursionError:
        raise InputError(f"{source}: nested deeper than the limit of {MAX_DEPTH} levels") from None
    if node is None:
        raise InputError(f"{source}: the file is empty")
    builder = _Builder(source)
    return normalise(builder.build(node, ()), source), builder.lines


def yaml_text(document: Json) -> str:
    return str(yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=110))
