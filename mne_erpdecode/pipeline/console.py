"""What a study prints while it runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .answer import Sections
from .groups import Finding
from .keys import Key
from .messages import said_of, say, say_warning, whom
from .worker import Done


@dataclass
class Console:
    """Prints a study's progress. Errors and warnings appear even if it is quiet."""

    is_quiet: bool = False
    #: The long warnings so far, which are shortened when they come again.
    _long_warnings: set[str] = field(default_factory=set)

    def tell(self, text: str) -> None:
        """Print a line, unless the study is quiet."""
        if not self.is_quiet:
            say(text)

    def tell_outcomes(self, done: Done, only: Key | None = None) -> None:
        """Print a recording's scores, and each of its errors and warnings once."""
        name, problems = done.name, []
        outcomes = [done.outcomes[key] for key in done.outcomes if only in (None, key)]
        for outcome in outcomes:
            row = outcome.row
            if row.error is not None:
                is_shared = all(other.row.error == row.error for other in outcomes)
                where = name if is_shared else f"{name} ({row.key})"
                problems.append(f"error: {where}: {row.error}")
                continue
            self.tell(f"{row.line()} (reused)" if outcome.reused else row.line())
            for text in outcome.warnings:
                if text in self._long_warnings:
                    text = f"{text[:50].rpartition(' ')[0]} ... (as above)"
                problems.append(f"warning: {name}: {text}")
            if row.eyes_explain:
                problems.append(
                    f"warning: {name}: The eye channels alone give {row.eye_score:.3f} "
                    f"with {row.method}, so eye movements may explain any result."
                )
        for problem in dict.fromkeys(problems):
            say(problem, error=True)
        self._long_warnings |= {text for text in done.warnings if len(text) > 120}

    def tell_notes(self, results: Sequence[Done]) -> None:
        """Print what was decided in reading the data, once for all recordings."""
        qualities = {done.name: done.quality for done in results if done.quality}
        notes = {name: quality.notes for name, quality in qualities.items()}
        for text, names in said_of(notes).items():
            self.tell(f"note: {whom(names, len(results))}: {text}")
        if flat := [name for name in qualities if qualities[name].flags.has_flat_data]:
            who = whom(flat, len(results))
            self.tell(f"note: {who}: Some data are flat; see the report.")
        subjects = [done.job.subject for done in results]
        people = {s.name: [s.person] for s in subjects if s.session is None}
        for person, names in said_of(people).items():
            if len(names) > 1:
                who = ", ".join(names)
                self.tell(f"note: {who} count once in group tests, as {person}.")

    def tell_answers(self, sections: Sections, findings: Mapping[Key, Finding]) -> None:
        """Print the answers of the tests over subjects."""
        for section, answers in sections.items():
            for (key, term), answer in answers.items():
                if section != "group" or findings[key].overall or findings[key].joint:
                    topic = f"{key}, {term}" if term else key
                    self.tell(f"{section}  {topic}: {answer.sentence}")
                    for text in answer.warnings:
                        say_warning(f"{topic}: {text}")
