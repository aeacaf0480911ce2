"""A study's tests over subjects."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .._methods import METHODS
from ..group.compare import compare_groups
from ..group.result import GroupStatistics
from ..group.statistics import group_statistics
from .messages import collecting_warnings, one_line
from .outputs import group_file
from .participants import Groups
from .repeats import find_repeats
from .worker import Done, Outcome

#: A test, or why it was not possible.
Tested = GroupStatistics | str


@dataclass
class Finding:
    """What one method found in the study."""

    method: str
    people: dict[str, list[Outcome]]  #: each subject's results
    overall: Tested | None = None  #: None with a single subject
    between: Tested | None = None
    warnings: list[str] = field(default_factory=list)
    refusal: str | None = None  #: why the rows must not be tested together

    @property
    def outcomes(self) -> list[Outcome]:
        """The results of all recordings."""
        return [outcome for own in self.people.values() for outcome in own]


def _saved(test: Callable[[], GroupStatistics], file: Path) -> Tested:
    try:
        with collecting_warnings() as notes:
            result = test()
    except Exception as error:  # the subjects' results still deserve their report
        return f"No group test: {one_line(error)}"
    result.settings["pipeline"] = {"warnings": notes}
    file.parent.mkdir(exist_ok=True)
    result.save(file, overwrite=True)
    return result


def _test(finding: Finding, groups: Groups | None, out: Path, seed: int) -> None:
    """Test by permutation, which is valid for any number of subjects."""
    nulls = [o.measure.null for o in finding.outcomes if o.measure is not None]
    permuted = all(null is not None and len(null) for null in nulls)
    # A permutation of a time-frequency map costs as much as hundreds of a course.
    n = 1000 if METHODS[finding.method].kind == "power" else 5000
    finding.overall = _saved(
        lambda: group_statistics(
            finding.people,
            against="permutations" if permuted else "chance",
            n_permutations=n,
            random_state=seed,
        ),
        group_file(out, finding.method),
    )
    if groups is not None:
        first, second = groups.members
        a, b = (
            {key: own for key, own in finding.people.items() if key in members}
            for members in groups.members.values()
        )
        finding.between = _saved(
            lambda: compare_groups(
                a,
                b,
                paired=False,
                names=(first, second),
                n_permutations=n,
                random_state=seed,
            ),
            group_file(out, finding.method, between=True),
        )


def _repeats(results: Sequence[Done]) -> tuple[list[str], bool]:
    """Say which rows hold the same trials; tell whether they may be one person's."""
    read = {d.job.subject.name: d for d in results if d.quality is not None}
    pairs = find_repeats({n: d.quality.excerpt for n, d in read.items() if d.quality})

    def number(name: str) -> list[str]:
        return re.findall(r"\d+", read[name].job.subject.person)

    texts = [f"{a} and {b} hold the same trials" for a, b in pairs]
    # Different numbers are the user's word that these are two people.
    unclear = (all(x == y for x, y in zip(number(a), number(b))) for a, b in pairs)
    return texts, any(unclear)


def find(
    results: Sequence[Done], groups: Groups | None, out: Path, seed: int
) -> Mapping[str, Finding]:
    """Test each method over subjects, of whom each counts once."""
    people: dict[str, dict[str, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
    for done in results:
        for method, outcome in done.outcomes.items():
            if outcome.row.error is None:
                people[method][done.job.subject.person].append(outcome)
    order = [method for method in results[0].job.methods if method in people]
    findings = {method: Finding(method, dict(people[method])) for method in order}
    repeats, of_one = _repeats(results)
    listed = "; ".join(repeats[:3]) + f"; so do {len(repeats) - 3} more" * (
        len(repeats) > 3
    )
    for finding in findings.values():
        if of_one:
            finding.overall = finding.between = finding.refusal = (
                f"No group test: {listed}. Choose one version with --stage, or list "
                "the files of one."
            )
            continue
        if repeats:
            finding.warnings.append(f"{listed}, and yet count as two subjects.")
        if len(finding.people) > 1:
            _test(finding, groups, out, seed)
    return findings
