"""Errors, and sentences whose options can be spelt as flags, ward keys or Python arguments."""

from collections.abc import Callable
from string import Formatter
from typing import NamedTuple, Self


class StreamscoreError(ValueError):
    """A mistake that the user can mend. Its text is one sentence that names the cause and the remedy."""


class Flag(NamedTuple):
    """An option that a sentence names, and the value that it should be given, if any."""

    name: str
    value: str = ""

    def __str__(self) -> str:
        return f"--{self.name.replace('_', '-')} {self.value}".rstrip()


class Sentence(str):
    """Text that reads as on the command line, and keeps its flags. Join it with +: an f-string drops them."""

    parts: tuple[str | Flag, ...]

    def __new__(cls, *parts: str | Flag) -> Self:
        sentence = super().__new__(cls, "".join(map(str, parts)))
        sentence.parts = parts
        return sentence

    def __add__(self, other: str) -> "Sentence":
        return Sentence(self, other)

    def __radd__(self, other: str) -> "Sentence":
        return Sentence(other, self)


def naming(words: str) -> Sentence:
    """Our own words, with options in braces: ``give {rate}, or {unit:mV}``. A user's text never goes here."""
    parts: list[str | Flag] = []
    for text, name, value, _ in Formatter().parse(words):
        parts += [text, Flag(name, value or "")] if name else [text]
    return Sentence(*parts)


def sentence_of(error: BaseException) -> str:
    """``str(error)`` with its flags kept, for wrapping it in another error or spelling it."""
    return next((each for each in error.args if isinstance(each, Sentence)), str(error))


def spelt(text: str | Flag, spell: Callable[[Flag], str]) -> str:
    if isinstance(text, Sentence):
        return "".join(spelt(part, spell) for part in text.parts)
    return spell(text) if isinstance(text, Flag) else text
