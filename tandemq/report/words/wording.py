"""The model's words, turned into the user's.

Results write "customers" and "a server of stage 2". Their text is translated once, on its way to
a view, so that JSON, CSV and checkpoints never hold the user's words in place of ours.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from tandemq.report.blocks import Block, Code, KeyFigures, Picture, TextTable
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.words import Words

# Quoted text, a class in brackets, a flag with its value, and a setting.
_TYPED = r"""`[^`]*`|"[^"]*"|(?<!\w)'[^']*'(?!\w)|\[[^\]]*\]|--[\w-]+ \S+|[\w.]+ ?= ?\S+"""
_PHRASE = r"""
    (?<![\w./\\-]) (?:(?P<article>[Aa]n?|[Tt]he)\ )?
    (?: (?P<full>full\ )? (?:[Qq]ueue\ 1|[Bb]uffer\ 2)(?P<line>)
      | (?P<noun>[Ss]erver|[Cc]ustomer|[Gg]roup) (?P<many>s)?
        (?:(?:(?<=erver)|(?<=ervers))\ (?:at|of)\ stage\ (?P<at>[12]))? (?P<who>\ who)?
      | [Ss]tage\ (?P<stage>[12])
      | (?P<money>money)(?=\ per\ )
    ) (?![\w/\\]|\.\w|-(?!hours))
"""
_OURS = re.compile(r"(?i)customer|server|group|stage|queue|buffer|money|profit|_|\.")
_STAGE = re.compile(r"\b(?:[Ss]tage ?|[Qq]ueue |[Bb]uffer )([12])(?![0-9])")
_VOWEL_SOUND = re.compile(
    r"(?i:(?!uni[^mn]|u[rst][aei]|eu|one\b)[aeiouàâäéèêîïôöü]|hour|heir|hon[eo]|8|x-)"
    r"|[FHLMNRSX](?![^\W\dA-Z])"
)


class Wording:
    """Call it with a text. `stages` are those that a bare "server" could belong to.

    What a user types stays as it is: keys, measures, flags, paths, and each text in `verbatim`.
    """

    def __init__(
        self, words: Words | None, stages: Sequence[int] = (), verbatim: Iterable[str] = ()
    ) -> None:
        self.words = words.to_dict() if words else {}
        self.stages = stages
        self._said: dict[tuple[str, int | None], str] = {}
        self.verbatim = {text for text in verbatim if _OURS.search(text)}
        users = sorted({*self.verbatim, self.words.get("money", "")}, key=len, reverse=True)
        spelt = (r"\s+".join(map(re.escape, text.split())) for text in users if text.strip())
        kept = "".join(rf"(?<!\w){text}(?!\w)|" for text in spelt)
        self._pattern = re.compile(rf"(?P<kept>{kept}{_TYPED})|(?x:{_PHRASE})")

    def __call__(self, text: str, stage: int | None = None) -> str:
        if not self.words:
            return text
        if (text, stage) not in self._said:  # a study's points repeat the same few texts
            self._said[text, stage] = self._in_words(text, stage)
        return self._said[text, stage]

    def _in_words(self, text: str, stage: int | None) -> str:
        if not stage:  # a bare "server" is of the only stage that the text, or the scenario, has
            stages = {int(digit) for digit in _STAGE.findall(text)} or set(self.stages)
            stage = stages.pop() if len(stages) == 1 else None
        return self._pattern.sub(partial(self._translated, stage), text)

    def block(self, block: Block) -> Block:
        """The block in these words. Code is never translated, and a picture only when drawn."""
        if not self.words:
            return block
        match block:
            case Code() | Picture():
                return block
            case KeyFigures():
                figures = [figure._replace(label=self(figure.label)) for figure in block.figures]
                return replace(block, figures=figures, title=self(block.title))
            case TextTable():
                return replace(
                    block,
                    title=self(block.title),
                    headings=[*map(self, block.headings)],
                    rows=[[*map(self, row)] for row in block.rows],
                    glosses=[*map(self, block.glosses)],
                )
        return replace(block, text=self(block.text))

    def _translated(self, stage: int | None, match: re.Match[str]) -> str:
        if match["kept"] or not (phrase := self._phrase(match, stage)):
            return match[0]
        article = (match["article"] or ("the" if match["line"] is not None else "")).lower()
        if article in ("a", "an"):
            article = "an" if _VOWEL_SOUND.match(phrase) and not _is_u(phrase) else "a"
        if article and not phrase.lower().startswith("the "):
            phrase = f"{article} {phrase}"
        if match["who"]:
            phrase += " that"  # which suits parcels as well as people
        return capitalised(phrase) if match[0][0].isupper() else phrase

    def _phrase(self, match: re.Match[str], stage: int | None) -> str | None:
        """None if the user has no word for it."""
        if match["money"]:
            return self.words.get("money")
        if match["stage"]:
            return self.words.get(f"stage{match['stage']}")
        if match["line"] is not None:
            name = self.words.get(f"stage{match[0][-1]}")
            return name and f"{match['full'] or ''}{name.removeprefix('the ')} queue"
        noun, many = match["noun"].lower(), bool(match["many"])
        if word := self.words.get(f"server{match['at'] or stage}" if noun == "server" else noun):
            singular, several = (word, plural(word)) if isinstance(word, str) else word
            return several if many else singular
        name = self.words.get(f"stage{match['at']}")
        return name and f"{plural(noun) if many else noun} at {name}"


def wording_of(scenario: Scenario | None, others: Iterable[Any] = ()) -> Wording:
    """The scenario's words. Names and paths, in it or among `others`, are never translated."""
    if not (scenario and (words := _words_of(scenario))):
        return Wording(None)
    tables = [dict(table) for key, table in scenario.tables() if key and not key.startswith("fits")]
    names = [table.get(key) for table in tables for key in ("name", "file")]
    return Wording(words, scenario.stages, _texts([*names, *others]))


def _words_of(scenario: Scenario) -> Words | None:
    """Servers whose count was calibrated are called effective."""
    words = scenario.words
    for stage in (n for n in scenario.stages if f"stage{n}.servers" in scenario.effective_counts()):
        words, key = words or Words(), f"server{stage}"
        noun = dict(words)[key] or (f"stage-{stage} server" if scenario.stages[1:] else "server")
        forms = (noun, plural(noun)) if isinstance(noun, str) else noun
        words = words.model_copy(update={key: tuple(f"effective {form}" for form in forms)})
    return words


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield str(value)
    elif isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(entry)


def plural(noun: str) -> str:
    """The regular English plural."""
    if re.search(r"[^aeiou\W]y$", noun):
        return noun[:-1] + "ies"
    return noun + ("es" if noun.endswith(("s", "x", "z", "ch", "sh")) else "s")


def capitalised(text: str) -> str:
    """A word with capitals of its own, such as iPhone, keeps its first letter."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def _is_u(phrase: str) -> bool:
    """Whether it opens with the letter's name, as "UPS van" does."""
    return bool(re.match(r"U[A-Z-]", phrase))
