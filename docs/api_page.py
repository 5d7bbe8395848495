"""A hook of MkDocs: it fills api.md from the docstrings."""

import inspect
import re
import textwrap

import fakemodel as fm

MARK = "<!-- made from the docstrings -->"


def public_objects():
    """By the name that a user writes."""
    found = {f"fm.{name}": getattr(fm, name) for name in fm.__all__}
    found["fm.Workspace.build"] = fm.Workspace.build
    found |= {f"fm.plots.{name}": getattr(fm.plots, name) for name in fm.plots.__all__}
    return {name: found[name] for name in sorted(found, key=str.lower) if callable(found[name])}


def _signature(name, target):
    parameters = inspect.signature(target).parameters.values()
    bare = [parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters]
    return textwrap.fill(f"{name}{inspect.Signature(bare)}", 100, subsequent_indent="    ")


def _entry(name, target):
    text, _, example = inspect.cleandoc(target.__doc__).replace("``", "`").partition("\nExample:\n")
    text = re.sub(r"^(Args|Attributes):\n", r"**\1**\n\n", text, flags=re.MULTILINE)
    text = re.sub(r"^    (\w+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    if example:
        return f"## {name}\n\n```\n{_signature(name, target)}\n```\n\n{text}\n```\n{textwrap.dedent(example)}\n```\n"
    fields = ", ".join(f"`{field}`" for field in getattr(target, "__dataclass_fields__", ()))
    described = "" if text.startswith(f"{target.__name__}(") else text  # a dataclass makes one up
    return f"## {name}\n\n{described}\n\n" + (f"Its fields are {fields}.\n" if fields else "")


def on_page_markdown(markdown, **context):
    if MARK not in markdown:
        return markdown
    return markdown.replace(MARK, "\n".join(_entry(*pair) for pair in public_objects().items()))
