"""Parsing FakeBkgTools' dialect of XML. Entities are refused, never expanded."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from fakemodel.errors import InputError
from fakemodel.support.files import PathLike, read_text, source_name

_BARS = "__abs__"  # |eta| is an attribute's name in this dialect, and not a name in XML
MAX_DEPTH = 8


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    place: str
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")


def parse(path: PathLike) -> Element:
    source, parser = source_name(path), expat.ParserCreate()
    stack = [Element("", {}, source)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        names = {re.sub(f"^{_BARS}(.*)", r"|\1|", key): value.strip() for key, value in attributes.items()}
        stack.append(Element(tag, names, f"{source}: line {parser.CurrentLineNumber}: <{tag}>"))
        stack[-2].children.append(stack[-1])
        if len(stack) > MAX_DEPTH:
            raise stack[-1].fault("nested too deeply")

    def text(part: str) -> None:
        stack[-1].text += part

    def refuse(*arguments: object) -> None:
        raise InputError(
            f"{source}: line {parser.CurrentLineNumber}: a DOCTYPE or entity is not allowed; remove it"
        )

    parser.StartElementHandler, parser.EndElementHandler = start, lambda tag: stack.pop()
    parser.CharacterDataHandler, parser.buffer_text = text, True
    parser.CommentHandler = lambda comment: text(" ")
    parser.StartDoctypeDeclHandler = refuse  # entities can be declared only inside one
    try:
        parser.Parse(re.sub(r"(?<=\s)\|(\w+)\|(?=\s*=)", rf"{_BARS}\1", read_text(path)).lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(
            f"{source}: line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    return stack[0].children[0]
