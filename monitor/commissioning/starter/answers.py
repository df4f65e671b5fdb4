"""Questions, and where their answers come from: an option, a person at a terminal, or a default."""

import itertools
import shlex
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

from monitor.base.errors import InputError
from monitor.config.section import choose

MAX_ANSWER_CHARACTERS = 4000

_Result = TypeVar("_Result")
Read = Callable[[str, bool], str]  # Shows a prompt and returns what is typed, unseen if the flag is set.


@dataclass(frozen=True)
class Question:
    name: str  # Also that of its option.
    text: str
    default: str | None = None
    check: Callable[[str], object] | None = None  # Raises InputError. Without it, only the choices are accepted.
    _: KW_ONLY
    choices: Mapping[str, str] = field(default_factory=dict)  # Each with a description, which may be empty.
    intro: str = ""
    must_type: bool = False  # A wrong answer gives a false figure, so to a person the default is only an example.
    unasked: str | None = None  # A script's answer in place of the default. It writes and does nothing.
    is_secret: bool = False

    def accept(self, typed: str) -> str:
        if self.check:
            self.check(typed)
        elif self.choices:
            whole_word = {"y": "yes", "n": "no"}.get(typed.strip().lower(), "")
            return whole_word if whole_word in self.choices else choose(typed, self.choices)
        return typed


def plain(choices: Iterable[str]) -> dict[str, str]:
    """Choices that need no description."""
    return dict.fromkeys(choices, "")


YES_OR_NO = plain(("yes", "no"))


class WrongAnswers(InputError):
    """Answers that are each acceptable, but do not work together. With no names, any of the part's may be to blame."""

    def __init__(self, problem: str, names: Iterable[str] = ()) -> None:
        super().__init__(problem)
        self.names = tuple(names)


class Answers:
    """Settles each question once. So a part of the interview can be run again, and asks only what was taken back."""

    def __init__(self, options: Mapping[str, str], read: Read | None, tell: Callable[[str], None]) -> None:
        self._options = dict(options)  # Those not yet used.
        self._read = read
        self.tell = tell
        self._settled: dict[str, str] = {}
        self._earlier: dict[str, str] = {}
        self._results: dict[str, Any] = {}
        self.given = set(options)  # The questions that an option answers.
        self.assumed: list[str] = []  # The defaults that a script got, written as options.

    @property
    def has_person(self) -> bool:
        return self._read is not None

    def say(self, text: str) -> None:
        """Tell a person, and not a script."""
        if self.has_person:
            self.tell(text)

    def known(self, name: str) -> str | None:
        """An answer or an option, if there is one already."""
        return self._settled.get(name, self._options.get(name))

    def since(self, names: Collection[str]) -> list[str]:
        """The first of these questions to be settled, and all that were settled after it."""
        return list(itertools.dropwhile(lambda name: name not in names, self._settled))

    def ask(self, question: Question) -> str:
        answer = self._without_asking(question)
        if answer is None:
            answer = self._from_person(question) if self.has_person else self._default(question)
        self._settled[question.name] = answer
        return answer

    def agrees(self, name: str, text: str, default: str = "yes") -> bool:
        """Ask leave to do something. A script gives it only by the option."""
        return self.ask(Question(name, text, default, choices=YES_OR_NO, unasked="no")) == "yes"

    def decide(self, text: str, choices: Mapping[str, str], default: str) -> str:
        """Ask a person how to go on. The answer is not kept."""
        return self._from_person(Question("", text, default, choices=choices))

    def once(self, name: str, work: Callable[[], _Result]) -> _Result:
        """Do the work that an answer allows, and keep its result for as long as that answer stands."""
        if name not in self._results:
            self._results[name] = work()
        result: _Result = self._results[name]
        return result

    def settle(self, name: str, answer: str) -> None:
        self._options.pop(name, None)
        self._settled[name] = answer

    def recall(self, earlier: Mapping[str, str]) -> None:
        """Make the answers of an earlier run the defaults."""
        self._earlier.update(earlier)

    def take_back(self, names: Iterable[str], as_defaults: bool = True) -> None:
        for name in names:
            self._results.pop(name, None)
            self.given.discard(name)
            self._earlier.pop(name, None)
            earlier = self._settled.pop(name, None)
            if earlier is not None and as_defaults:
                self._earlier[name] = earlier

    def until_right(self, part: Callable[[], _Result]) -> _Result:
        """Run a part of the interview, and again for as long as a person's answers do not work together."""
        before = set(self._settled)
        while True:
            try:
                return part()
            except WrongAnswers as wrong:
                blamed = set(wrong.names) & self._settled.keys() or self._settled.keys() - before
                if not (self.has_person and blamed):
                    raise
                self.tell(f"\n{wrong}\nEnter keeps an earlier answer.")
                self.take_back(blamed)

    def dismiss_unused(self) -> None:
        """Refuse a script's option that no question took. A person is only told, and so keeps the answers."""
        for name in self._options:
            problem = f"{option(name)} does not apply to these answers"
            if not self.has_person:
                raise InputError(f"{problem}; leave it out")
            self.tell(f"{problem}, and was left out.")
        self._options.clear()

    def take_option(self, question: Question) -> None:
        """Check the option of a question that comes later, while nothing is written yet."""
        if (answer := self._without_asking(question)) is not None:
            self._settled[question.name] = answer

    def _without_asking(self, question: Question) -> str | None:
        name = question.name
        if name in self._options:
            try:
                answer = question.accept(_as_text(self._options.pop(name)))
            except InputError as error:
                if not self.has_person:
                    raise InputError(f"{option(name)}: {error}") from None
                self.tell(f"{option(name)}: {error}")
                self.given.discard(name)
                return None
            return answer
        if name in self._settled and (not self.has_person or _is_acceptable(question, self._settled[name])):
            return self._settled[name]
        return None

    def _default(self, question: Question) -> str:
        if question.name in self._earlier:
            return self._earlier[question.name]
        if question.unasked is not None:
            return question.unasked
        if question.default is None:
            raise InputError(f"{option(question.name)} is needed; `weirmon init --help` describes it")
        self.assumed.append(f"{option(question.name)} {shlex.quote(question.default)}")
        return question.default

    def _from_person(self, question: Question) -> str:
        assert self._read
        default = None if question.must_type else question.default
        if (earlier := self._earlier.get(question.name)) and _is_acceptable(question, earlier):
            default = earlier
        if question.intro:
            self.tell(question.intro)
        numbered = self._show_choices(question)
        while True:
            typed = self._read(_prompt(question, default, bool(numbered)), question.is_secret)
            try:
                typed = _tidied(typed, question.is_secret) or default or ""
                if not typed:
                    raise InputError("This needs an answer. Ctrl-C gives up.")
                return question.accept(numbered.get(typed, typed))
            except InputError as error:
                self.tell(f"  {str(error).replace(' in quotes', '')}")

    def _show_choices(self, question: Question) -> dict[str, str]:
        """List choices that have descriptions, and return them by their numbers."""
        if not any(question.choices.values()):
            return {}
        self.tell(f"\n{question.text}:")
        width = max(map(len, question.choices))
        numbered = {str(number): word for number, word in enumerate(question.choices, 1)}
        for number, word in numbered.items():
            self.tell(f"  {number:>2}  {word:{width}}  {question.choices[word]}".rstrip())
        return numbered


def option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_text(given: str) -> str:
    if any(unicodedata.category(each) == "Cs" for each in given):
        raise InputError("is not UTF-8")
    return given


def _is_acceptable(question: Question, answer: str) -> bool:
    try:
        question.accept(answer)
    except InputError:
        return False
    return True


def _prompt(question: Question, default: str | None, is_listed: bool) -> str:
    text = question.text
    if is_listed:
        text = "Its number, or type another" if question.check else "Its number or its name"
    elif question.choices:
        text += f" ({', '.join(question.choices)})"
    elif default is None and question.default:
        text += f", such as {question.default}"
    if default is None:
        return f"{text}: "
    return f"{text} [{'as before' if question.is_secret else default}]: "


def _tidied(typed: str, is_secret: bool) -> str:
    if len(typed) > MAX_ANSWER_CHARACTERS:
        raise InputError(f"That is over {MAX_ANSWER_CHARACTERS} characters.")
    text = typed if is_secret else " ".join(typed.split())
    if not text.isprintable():
        raise InputError("That holds a control character, as from an arrow key; type it again.")
    is_quoted = not is_secret and len(text) > 2 and text[0] == text[-1] == '"' and '"' not in text[1:-1]
    return text[1:-1] if is_quoted else text
