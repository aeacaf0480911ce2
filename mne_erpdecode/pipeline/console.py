"""What a study prints while it runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .answer import Sections
from .groups import Finding
from .keys import Key
from .messages import name_recordings, recordings_by_text, say, say_warning
from .worker import FinishedJob, qualities_of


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

    def tell_outcomes(self, finished: FinishedJob, only: Key | None = None) -> None:
        """Print a recording's scores, and each of its errors and warnings once."""
        name, problems = finished.name, []
        outcomes = [
            finished.outcomes[key] for key in finished.outcomes if only in (None, key)
        ]
        for outcome in outcomes:
            row = outcome.row
            if row.error is not None:
                is_shared = all(other.row.error == row.error for other in outcomes)
                where = name if is_shared else f"{name} ({row.key})"
                problems.append(f"error: {where}: {row.error}")
                continue
            self.tell(f"{row.line()} (reused)" if outcome.is_reused else row.line())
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
        self._long_warnings |= {text for text in finished.warnings if len(text) > 120}

    def tell_joint(self, finished_jobs: Sequence[FinishedJob], key: Key) -> None:
        """Print the outcomes of a method across recordings, and each error once."""
        errors = {}
        for finished in finished_jobs:
            if key in finished.outcomes and (error := finished.outcomes[key].row.error):
                errors[finished.name] = [error]
            else:
                self.tell_outcomes(finished, only=key)
        for error, names in recordings_by_text(errors).items():
            who = name_recordings(names, len(finished_jobs))
            say(f"error: {who} ({key}): {error}", error=True)

    def tell_notes(self, finished_jobs: Sequence[FinishedJob]) -> None:
        """Print what was decided in reading the data, once for all recordings."""
        qualities = qualities_of(finished_jobs)
        notes = {name: quality.notes for name, quality in qualities.items()}
        for text, names in recordings_by_text(notes).items():
            self.tell(f"note: {name_recordings(names, len(finished_jobs))}: {text}")
        if flat := [name for name in qualities if qualities[name].flags.has_flat_data]:
            who = name_recordings(flat, len(finished_jobs))
            self.tell(f"note: {who}: Some data are flat; see the report.")
        subjects = [finished.job.subject for finished in finished_jobs]
        people = {s.name: [s.person] for s in subjects if s.session is None}
        for person, names in recordings_by_text(people).items():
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
