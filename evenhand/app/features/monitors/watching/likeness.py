"""Whether a batch is written as the earlier ones were: in the same words, and with scores on one scale.

A renamed decision or group is read without an error, and gives figures that are wrong. So what is found here
stands as a warning until its batch is withdrawn, or someone accepts the change.
"""

from dataclasses import dataclass, field, replace
from typing import Self

from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.monitoring.changes import FEWEST_SCORES, Scale, is_new

_MOST_WORDS, _MOST_DOUBTS = 200, 20
_UNLIKE = "unlike_earlier_batches"
_REMEDY = "Withdraw the batches since, and send them as before; or accept the change, if it is meant."


@dataclass(frozen=True)
class Words:
    """One column of one batch."""

    column: str
    people: float
    counts: dict[str, float]
    """The people who have each word that could be a renaming: a group's name, or a value read as no."""
    expected: int
    """How many different words the column is sure to have."""


@dataclass(frozen=True)
class Word:
    name: str
    batch: int
    """The first that had it."""
    before: float
    """How many people had come by then. 0 for a word that is expected, or has been accepted."""
    count: float = 0.0


@dataclass(frozen=True)
class Doubt:
    batch: int
    code: str
    message: str


@dataclass(frozen=True)
class Likeness:
    people: dict[str, float] = field(default_factory=dict)
    words: dict[str, dict[str, Word]] = field(default_factory=dict)
    """These two are by request field, as a batch's `Words` are."""
    scale: Scale = field(default_factory=Scale)
    waiting: Scale = field(default_factory=Scale)
    """The latest scores, which are too few to judge yet."""
    waiting_from: int = 0
    doubts: dict[str, Doubt] = field(default_factory=dict)
    """By what each is about."""

    def with_words(self, batch: int, role: str, new: Words) -> Self:
        before, words = self.people.get(role, 0.0), dict(self.words.get(role, {}))
        for name, count in sorted(new.counts.items(), key=lambda entry: -entry[1]):
            key = normalise(name)
            if key not in words and len(words) < _MOST_WORDS:
                words[key] = Word(name, batch, before if len(words) >= new.expected else 0.0)
            if key in words:
                words[key] = replace(words[key], count=words[key].count + count)
        people = before + new.people
        seen = replace(self, people=self.people | {role: people}, words=self.words | {role: words})
        strange = [word for word in words.values() if is_new(word.before, people - word.before, word.count)]
        if not strange or role in self.doubts:
            return seen
        first = min(word.batch for word in strange)
        known = quoted([word.name for word in words.values() if word.batch < first])
        effect = (
            f"Earlier batches had {known}. If these are the same groups, they are now counted apart, or not "
            "at all."
            if role == "group_by"
            else "They all count as no, so if one is a new word for yes, the figures are wrong and a gap can "
            "go without an alert."
        )
        names = quoted([word.name for word in strange])
        message = f"From batch {first:,}, {new.column!r} has values never seen before: {names}. {effect}"
        return seen.with_doubt(role, Doubt(first, _UNLIKE, f"{message} {_REMEDY}"))

    def with_scores(self, batch: int, column: str, new: Scale) -> Self:
        waiting, first = self.waiting + new, self.waiting_from or batch
        if waiting.values.count < FEWEST_SCORES:
            return replace(self, waiting=waiting, waiting_from=first)
        judged = replace(self, waiting=Scale(), waiting_from=0)
        if not self.scale.is_unlike(waiting):
            return replace(judged, scale=self.scale + waiting)
        message = (
            f"From batch {first:,}, the scores in {column!r} seem to be on another scale: they average "
            f"{waiting.values.mean:.3g}, and earlier ones {self.scale.values.mean:.3g}. If so, the "
            f"threshold no longer divides them as it did, and a gap can go without an alert. {_REMEDY}"
        )
        return judged.with_doubt("score", Doubt(first, _UNLIKE, message))

    def with_doubt(self, about: str, doubt: Doubt) -> Self:
        is_kept = about not in self.doubts and len(self.doubts) < _MOST_DOUBTS
        return replace(self, doubts=self.doubts | {about: doubt}) if is_kept else self

    def accepted(self) -> Self:
        """The words so far are meant, and so is the scale of the scores to come."""
        words = {
            role: {key: replace(word, before=0.0) for key, word in known.items()}
            for role, known in self.words.items()
        }
        return type(self)(self.people, words, Scale() if "score" in self.doubts else self.scale)
