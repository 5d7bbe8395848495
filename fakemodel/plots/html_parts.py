"""What all reports are made of. They have no script, and load nothing."""

import base64
import functools
import io
import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import matplotlib
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import math_to_image

from fakemodel.support.labels import Label
from fakemodel.support.tables import Table
from fakemodel.support.wording import plural, printable

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 64rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 2px solid #0072b2; break-after: avoid }
.tables { display: flex; flex-wrap: wrap; gap: 0 3rem; align-items: flex-start; overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .15rem 1.4rem .15rem 0; border-bottom: 1px solid #ddd; white-space: pre-wrap }
figure { margin: 1rem 0; break-inside: avoid } img { max-width: 100% }
.pair { display: grid; grid-auto-flow: column; grid-auto-columns: 1fr; gap: 1rem }
figcaption { color: #555; font-size: .92em }
.warnings { background: #fff4e5; border-left: 4px solid #d55e00; padding: .6rem 1rem .6rem 2rem }
summary { cursor: pointer }
</style>"""


def _data_url(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


@functools.lru_cache(1000)
def _formula(text: str) -> str:
    """As a picture, so that the page needs no script."""
    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "fakemodel", "savefig.transparent": True}):
        depth = math_to_image(f"${text}$", picture, FontProperties(size=11), format="svg")
    undated = re.sub(rb"<dc:date>.*?</dc:date>", b"", picture.getvalue())
    return f'<img alt="{escape(printable(text))}" style="vertical-align: {-depth:.1f}pt" src="{_data_url(undated)}">'


def html_text(text: str) -> str:
    if isinstance(text, Label):
        return "".join(_formula(part) if is_maths else html_text(part) for part, is_maths in text.parts())
    return escape(printable(text))


def html_tables(*tables: Table) -> str:
    html = "".join(table.html(html_text) for table in tables).replace(" +- ", " &plusmn; ")
    if sum(map(len, tables)) > 60:
        return f"<details><summary>{sum(map(len, tables)) - len(tables):,} rows</summary>{html}</details>"
    return f'<div class="tables">{html}</div>'


def html_figure(figure: Any, caption: str) -> str:
    return html_image(figure.render("svg"), caption)


def html_image(svg: bytes, caption: str) -> str:
    return (
        f'<figure><img alt="{escape(caption.split(".")[0])}" src="{_data_url(svg)}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def html_page(heading: str, warnings: Sequence[str], parts: Iterable[str]) -> str:
    items = "".join(f"<li>{html_text(text)}</li>" for text in warnings)
    listed = f'<h2>{plural(len(warnings), "warning")}</h2><ul class="warnings">{items}</ul>'
    title = html_text(heading)
    start = f"{_HEAD}<title>{title}</title></head><body><h1>{title}</h1>"
    return "\n".join([start, listed if items else "<p>No warnings.</p>", *parts, "</body></html>\n"])
