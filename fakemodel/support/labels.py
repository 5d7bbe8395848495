"""Labels: text, in which $...$ is TeX mathematics."""

import functools
import re

_MATHS = re.compile(r"(?<!\\)\$(.+?)(?<!\\)\$")


@functools.lru_cache(1000)
def _is_maths(text: str) -> bool:
    """Matplotlib reads only formulae, so no other TeX command can get into a table. It lets anything pass within
    ``\\text``, so that is read as a formula too."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse("$" + re.sub(r"\\text\b", r"\\mathrm", text) + "$")
    except (ValueError, RecursionError):
        return False
    return not re.search(r"(?<!\\)[%#&]|\^\^", text)


class Label(str):
    """Marks text that the analyst wrote to be shown. Other text is always shown as it is."""

    def parts(self) -> list[tuple[str, bool]]:
        """Each with whether it is mathematics. What is no valid formula stays text, with its dollar signs."""
        found = []
        for i, text in enumerate(_MATHS.split(self)):
            is_maths = i % 2 == 1 and _is_maths(text)
            found.append((f"${text}$" if i % 2 and not is_maths else text, is_maths))
        return found


def label_or(label: str | None, name: str) -> str:
    return Label(label) if label else name
