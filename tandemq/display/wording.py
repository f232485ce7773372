"""The model's words, turned into the user's.

Results write "customers" and "a server of stage 2". Their text is translated once, on its way to
a view, so that JSON, CSV and checkpoints never hold the user's words in place of ours.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from tandemq.display.blocks import Block, Code, KeyFigures, Picture, TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
        self, words: "Words | None", stages: Sequence[int] = (), verbatim: Iterable[str] = ()
    ) -> None:
        self.words = words.to_dict() if words else {}
        self.stages = stages
        self._said: dict[tuple[str, int | None], str] = {}
        self.verbatim = {text for text in verbatim if _OURS.search(text)}
        own = sorted({*self.verbatim, self.words.get("money", "")}, key=len, reverse=True)
        spelt = (r"\s+".join(map(re.escape, text.split())) for text in own if text.strip())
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
            stages = {int(one) for one in _STAGE.findall(text)} or set(self.stages)
            stage = stages.pop() if len(stages) == 1 else None
        return self._pattern.sub(partial(self._translated, stage), text)

    def block(self, block: Block) -> Block:
        """A picture is left to `picture`."""
        if not self.words:
            return block
        match block:
            case Code() | Picture():
                return block
            case KeyFigures():
                figures = [one._replace(label=self(one.label)) for one in block.figures]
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

    def picture(self, picture: Picture, labelled: Callable[[str], str]) -> Picture:
        """`labelled` first puts plain words in place of a measure's or a key's name."""

        def said(text: str) -> str:
            return text if text in self.verbatim else self(labelled(text))

        def draw(figure: "Figure") -> None:
            from tandemq.display.figures import reword

            picture.draw(figure)
            reword(figure, said, self)

        return replace(picture, title=said(picture.title), draw=draw, caption=self(picture.caption))

    def _translated(self, stage: int | None, found: re.Match[str]) -> str:
        if found["kept"] or not (phrase := self._phrase(found, stage)):
            return found[0]
        article = (found["article"] or ("the" if found["line"] is not None else "")).lower()
        if article in ("a", "an"):
            article = "an" if _VOWEL_SOUND.match(phrase) and not _is_u(phrase) else "a"
        if article and not phrase.lower().startswith("the "):
            phrase = f"{article} {phrase}"
        phrase += " that" * bool(found["who"])  # which suits parcels as well as people
        return capitalised(phrase) if found[0][0].isupper() else phrase

    def _phrase(self, found: re.Match[str], stage: int | None) -> str | None:
        """None if the user has no word for it."""
        if found["money"]:
            return self.words.get("money")
        if found["stage"]:
            return self.words.get(f"stage{found['stage']}")
        if found["line"] is not None:
            name = self.words.get(f"stage{found[0][-1]}")
            return name and f"{found['full'] or ''}{name.removeprefix('the ')} queue"
        noun, many = found["noun"].lower(), bool(found["many"])
        if word := self.words.get(f"server{found['at'] or stage}" if noun == "server" else noun):
            one, several = (word, plural(word)) if isinstance(word, str) else word
            return several if many else one
        name = self.words.get(f"stage{found['at']}")
        return name and f"{noun}{'s' * many} at {name}"


def plural(noun: str) -> str:
    if re.search(r"[^aeiou\W]y$", noun):
        return noun[:-1] + "ies"
    return noun + ("es" if noun.endswith(("s", "x", "z", "ch", "sh")) else "s")


def capitalised(text: str) -> str:
    """A word with capitals of its own, such as iPhone, keeps its first letter."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def _is_u(phrase: str) -> bool:
    """Whether it opens with the letter's name, as "UPS van" does."""
    return bool(re.match(r"U[A-Z-]", phrase))
