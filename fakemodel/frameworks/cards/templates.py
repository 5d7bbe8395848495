"""The histograms that the ``shapes`` lines of a card name."""

import re
from collections.abc import Mapping

from fakemodel.errors import InputError
from fakemodel.frameworks.cards.card import Card, Column, Shapes
from fakemodel.support.files import relative_to
from fakemodel.support.root.histograms import Binned, HistogramFiles
from fakemodel.support.wording import quote

DATA = "data_obs"


class CardTemplates:
    def __init__(self, card: Card, folder: str, keywords: Mapping[str, str], files: HistogramFiles) -> None:
        self._card, self._folder, self._keywords, self._files = card, folder, keywords, files
        self.first_of_channel: dict[str, Binned] = {}

    def line_of(self, column: Column) -> Shapes | None:
        """None in a counting experiment."""
        channel, process = column
        for key in ((channel, process), (channel, "*"), ("*", process), ("*", "*")):
            if found := self._card.shapes.get(Column(*key)):
                return None if found.file == "FAKE" else found
        if self._card.shapes:
            with self._card.at(self._card.rate_line):
                raise InputError(f"no shapes line is for {quote(process)} in the channel {quote(channel)}")
        return None

    def _filled_in(self, text: str, column: Column, systematic: str) -> str:
        words = {
            "PROCESS": column.process,
            "CHANNEL": column.channel,
            "SYSTEMATIC": systematic,
            **self._keywords,
        }
        for word in sorted(words, key=len, reverse=True):
            text = text.replace(f"${word}", words[word])
        if left := re.search(r"\$[A-Za-z]+", text):
            raise InputError(
                f"{left[0]} has no value; give {'the mass' if left[0] == '$MASS' else 'it as a keyword'}"
            )
        return text

    def read(self, column: Column, systematic: str = "", is_optional: bool = False) -> Binned | None:
        """None in a counting experiment, and if it ``is_optional`` and missing. ``systematic`` ends in Up or Down."""
        if not (shapes := self.line_of(column)):
            return None
        with self._card.at(shapes.line):
            if not (pattern := shapes.varied if systematic else shapes.nominal):
                if is_optional:
                    return None
                raise InputError(
                    f"it lacks the name of the histogram for {quote(systematic or column.process)}"
                )
            path, name = (self._filled_in(text, column, systematic) for text in (shapes.file, pattern))
            if ":" in name or not path.endswith(".root"):
                raise InputError(
                    f"{quote(name)} is a parametric shape, a data set or a table, and only histograms in ROOT "
                    "files can be converted"
                )
            found = (self._files.find if is_optional else self._files.read)(
                relative_to(self._folder, path), name
            )
            if found and len(found.edges) > 1:
                raise InputError(f"{found.where}: it has two axes, and a card takes one")
            if found and len(found.values) != len(
                (first := self.first_of_channel.setdefault(column.channel, found)).values
            ):
                raise InputError(f"{found.where}: it has another number of bins than {first.where}")
        return found
