"""One stop for all doubts about a file.

A reader that is in doubt raises a `Question`, which knows its likeliest answer. The file is then read again
with that answer, until no doubt is left. The user gets all the questions, and never the result of a guess.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from wearlab.core.errors import WearlabError
from wearlab.fitting.options import REPEATED, REST, Given, each_of, in_force

Found = TypeVar("Found")
Command = Callable[[Given], str]  # the whole command, with these options

_MOST_QUESTIONS = 25
_MOST_IGNORED = 2  # columns that a command names; for more it says "rest"


class Question(WearlabError):
    """`likeliest` are options of the fit. None takes one away, and one that may be repeated is added."""

    def __init__(self, text: str, **likeliest: Any) -> None:
        super().__init__(text)
        self.likeliest = likeliest

    def answered(self, given: Given) -> dict[str, Any]:
        answers = {**given, **self.likeliest}
        for name in self.likeliest.keys() & REPEATED:
            earlier = given.get(name, ())
            answers[name] = (*earlier, *(each for each in each_of(answers[name]) if each not in earlier))
        return in_force(answers)


def _together(doubts: list[str], given: Given, answers: Given, command: Command, is_whole: bool) -> str:
    lines = doubts
    if len(doubts) > 1:
        numbered = (f"{number}. {doubt}" for number, doubt in enumerate(doubts, 1))
        lines = [f"These records leave {len(doubts)} doubts.", *numbered]
    if answers == given:
        return "\n".join(lines)
    if len(answers.get("ignore", ())) - len(given.get("ignore", ())) > _MOST_IGNORED:
        answers = {**answers, "ignore": (*given.get("ignore", ()), REST)}
    likeliest = f"the likeliest answer{'s' * (len(doubts) > 1)}, which you should check"
    opening = "With" if is_whole else "Once the last is mended, and with"
    return "\n".join([*lines, f"{opening} {likeliest}:", f"  {command(answers)}"])


def in_one_stop(attempt: Callable[[Given], Found], given: Given, command: Command) -> Found:
    doubts: list[str] = []
    answers, is_whole = given, False
    while len(doubts) < _MOST_QUESTIONS:
        try:
            found = attempt(answers)
        except WearlabError as error:
            if str(error) not in doubts:
                doubts.append(str(error))
            further = error.answered(answers) if isinstance(error, Question) else answers
            if further == answers:
                break
            answers = further
        else:
            if not doubts:
                return found
            is_whole = True
            break
    raise WearlabError(_together(doubts, given, answers, command, is_whole))
