"""Parsing FakeBkgTools' dialect of XML. Entities are refused, never expanded."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from fakemodel.errors import InputError
from fakemodel.support.files import PathLike, read_text, source_name
from fakemodel.support.wording import quote, suggest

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

    def allow(self, *attributes: str) -> None:
        for name in self.attributes:
            if name not in attributes:
                raise self.fault(f"unknown attribute {quote(name)}{suggest(name, attributes)}")


def _as_xml(path: PathLike) -> str:
    """FakeBkgTools drops comments, whatever they hold, and every <efficiencies> tag. Lines keep their numbers."""

    def blank(match: re.Match[str]) -> str:
        return " " + "\n" * match[0].count("\n")

    text = read_text(path)
    if text.rfind("<!--") > text.rfind("-->"):
        line = 1 + text.count("\n", 0, text.rfind("<!--"))
        raise InputError(f"{source_name(path)}: line {line}: not valid XML: a comment is not closed")
    text = re.sub(r"<!--.*?-->|<\?xml[^<>]*\?>", blank, text, flags=re.DOTALL)
    if match := re.search(r"<!(DOCTYPE|ENTITY)", text):
        line = 1 + text.count("\n", 0, match.start())
        raise InputError(f"{source_name(path)}: line {line}: a DOCTYPE or entity is not allowed; remove it")
    if len(re.findall(r"<efficiencies\s*>", text)) > len(re.findall(r"</efficiencies\s*>", text)):
        raise InputError(f"{source_name(path)}: <efficiencies> is never closed; is the file cut short?")
    text = re.sub(r"</?efficiencies\s*>", blank, text)
    text = re.sub(r"(?<=\s)\|(\w+)\|(?=\s*=)", rf"{_BARS}\1", text)
    return f"<efficiencies>{text}</efficiencies>"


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

    parser.StartElementHandler, parser.EndElementHandler = start, lambda tag: stack.pop()
    parser.CharacterDataHandler, parser.buffer_text = text, True
    try:
        parser.Parse(_as_xml(path), True)
    except expat.ExpatError as error:
        raise InputError(
            f"{source}: line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    return stack[0].children[0]
