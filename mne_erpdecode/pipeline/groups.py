"""A study's tests over subjects."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, NamedTuple, TypeVar

import pandas as pd
import xarray as xr

from ..core.advice import setting
from ..core.checks import warn
from ..core.joining import listing
from ..core.parallel import progress
from ..decoding.result import Decoding
from ..group.anova import anova_group, describe_terms
from ..group.compare import compare_groups
from ..group.result import GroupStatistics
from ..group.statistics import group_statistics
from ..group.term import AnovaTerm
from ..results.base import Result
from ..results.maps import values_of
from ..results.terms import Terms
from . import outputs
from .keys import FileNames, Key, file_stems
from .lock import Claim
from .messages import collecting_warnings, one_line
from .participants import Groups
from .repeats import find_repeats
from .rewording import reworded_for_groups
from .worker import FinishedJob, Outcome, qualities_of

#: A test, or why it was not possible.
TestOrReason = GroupStatistics | str

#: The factor of an ANOVA that holds the levels of a term with several.
LEVEL = "level"


@dataclass
class Finding:
    """What one method found in the study."""

    key: Key
    people: dict[str, list[Outcome]]  #: each subject's results
    overall: TestOrReason | None = None  #: None with a single subject
    between: TestOrReason | None = None
    #: The same two tests of the maps that locate a decoder's effect, by their measure.
    overall_maps: dict[str, GroupStatistics] = field(default_factory=dict)
    between_maps: dict[str, GroupStatistics] = field(default_factory=dict)
    joint: Decoding | None = None
    warnings: list[str] = field(default_factory=list)
    refusal: str | None = None  #: why the rows must not be tested together

    @property
    def outcomes(self) -> list[Outcome]:
        """The results of all recordings."""
        return [outcome for outcomes in self.people.values() for outcome in outcomes]

    @property
    def has_levels(self) -> bool:
        """Whether most results are of a term with more than two levels."""
        return 2 * sum(bool(o.levels) for o in self.outcomes) >= len(self.outcomes)


T = TypeVar("T", bound=Result)


class GroupFolder:
    """Runs the tests over subjects, and saves each in a file of its own."""

    def __init__(self, claim: Claim) -> None:
        self._claim, self._names = claim, FileNames()
        #: The names of the files, by kind of test (such as "between") and analysis.
        self.stems: dict[str, dict[str, str]] = defaultdict(dict)

    def run_and_save(
        self, test: Callable[[], T], key: Key, stem: str, kind: str
    ) -> T | str:
        """Run a group test and save it, or say why it is not possible."""
        result: T | str
        with collecting_warnings() as notes:
            try:
                result = test()
            except Exception as error:  # the subjects' results are still reported
                result = one_line(error)
        notes = [reworded_for_groups(note, key.method) for note in notes]
        if isinstance(result, str):  # the warnings say who was left out
            return " ".join([f"No group test: {result}", *notes])
        result.settings["pipeline"] = {"warnings": notes}
        stem = self.stems[kind][str(key)] = self._names.new(stem, kind)
        self._claim.check()
        outputs.save(result, outputs.group_file(self._claim.out, stem))
        return result


def _test_options(measure: xr.Dataset | None, seed: int) -> dict[str, Any]:
    """Choose fewer permutations for a large map, where each costs far more."""
    is_large = measure is not None and values_of(measure).size > 2000
    return {"n_permutations": 1000 if is_large else 5000, "random_state": seed}


class _Level(NamedTuple):
    """One level of a term that has several, as a group test takes it."""

    outcome: Outcome
    number: int

    def _get_map(self, measure: str | None) -> xr.Dataset:
        return self.outcome.levels[self.number]


def _with_same_levels(findings: Sequence[Finding]) -> list[Outcome]:
    """List the outcomes, without subjects whose term has other levels than most."""
    outcomes = [outcome for finding in findings for outcome in finding.outcomes]
    counts = Counter(tuple(outcome.level_names) for outcome in outcomes)
    usual = list(max(counts, key=lambda names: (counts[names], len(names))))
    others = {str(o.row.subject) for o in outcomes if o.level_names != usual}
    if others:
        warn(
            f"Left out {listing(sorted(others))}, whose levels are not {usual} in this "
            "order. To include them, analyse only the levels that all subjects have."
        )
    return [outcome for outcome in outcomes if outcome.row.subject not in others]


def _in_usual_sessions(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Leave out the sessions that fewer than half of the subjects have.

    The two most common sessions are kept as long as two subjects have them.
    """
    subjects: dict[str | None, set[str]] = defaultdict(set)
    for outcome in outcomes:
        subjects[outcome.row.session].add(str(outcome.row.subject))
    if len(subjects) < 2:
        return list(outcomes)
    n_subjects = len(set.union(*subjects.values()))
    counts = sorted(map(len, subjects.values()), reverse=True)
    needed = max(min(n_subjects / 2, counts[1]), 2)
    rare = [session for session, names in subjects.items() if len(names) < needed]
    if len(rare) == len(subjects):
        raise ValueError("No two subjects have the same session.")
    for session in rare:
        who = listing(sorted(subjects[session]))
        warn(f"Session {session} is not in the ANOVA, as it exists only for {who}.")
    return [outcome for outcome in outcomes if outcome.row.session not in rare]


def _cells(
    outcomes: Sequence[Outcome], groups: Groups | None, has_sessions: bool, factor: str
) -> pd.DataFrame:
    """Tabulate the subjects that have every cell, with the factors that vary.

    ``factor`` names the column for the levels of a term that has several.
    """
    rows, group_of = [], {}
    for outcome in outcomes:
        row = outcome.row
        cell: dict[str, object] = {"subject": row.subject, "contrast": row.contrast}
        if has_sessions:
            cell["session"] = row.session
        group_of[row.subject] = row.group
        for i in range(len(outcome.levels)):
            rows.append(cell | {factor: i, "result": [_Level(outcome, i)]})
        if not outcome.levels:
            rows.append(cell | {"result": [outcome]})
    table = pd.DataFrame(rows)
    if groups:
        table = table[table["subject"].map(group_of).notna()].copy()
    if table["contrast"].nunique() > 1:
        table["contrast"] = pd.Categorical(
            table["contrast"], table["contrast"].unique()
        )
    within = [name for name in ("contrast", "session", factor) if name in table]
    table = table.drop(columns=[n for n in within if table[n].nunique() < 2])
    within = [name for name in within if name in table]
    if groups:
        column = f"{groups.column} group" if groups.column in table else groups.column
        table[column] = pd.Categorical(
            table["subject"].map(group_of), list(groups.members)
        )
    n_cells = table.drop_duplicates(["subject", *within]).groupby("subject").size()
    n_needed = math.prod(table[name].nunique() for name in within)
    if lacking := list(n_cells.index[n_cells < n_needed]):
        warn(f"Left out {listing(lacking)}, for lack of a session or a contrast.")
    if len(n_cells) - len(lacking) < 2:
        raise ValueError("Fewer than two subjects have every session and contrast.")
    if has_sessions and not (within or groups):
        raise ValueError("Only one session is left to compare.")
    return table[~table["subject"].isin(lacking)]


def _anova(
    findings: Sequence[Finding], groups: Groups | None, has_sessions: bool, seed: int
) -> Terms[AnovaTerm]:
    factor = "condition" if groups and groups.column == LEVEL else LEVEL
    outcomes = _with_same_levels(findings)
    if has_sessions:
        outcomes = _in_usual_sessions(outcomes)
    first = outcomes[0]
    cells = _cells(outcomes, groups, has_sessions, factor)
    terms = anova_group(cells, **_test_options(first.measure, seed))
    if not first.levels:
        return terms
    # Levels are relative to the first, so their mean is no effect.
    terms._terms = {k: term for k, term in terms.items() if factor in term.factors}
    name = findings[0].key.term or "condition"
    if name != factor and name in cells:
        name = f"trial {name}"
    names = {
        "factor_names": {factor: name},
        "level_names": {factor: {str(i): k for i, k in enumerate(first.level_names)}},
    }
    for result in terms, *terms.values():
        result.settings |= names
    terms._text = describe_terms(list(terms.values()), terms.settings)
    return terms


def _test_over_subjects(
    finding: Finding, groups: Groups | None, folder: GroupFolder, stem: str, seed: int
) -> None:
    """Test by permutation, which is valid for any number of subjects."""
    key, people, first = finding.key, finding.people, finding.outcomes[0]
    if finding.has_levels:
        finding.overall = folder.run_and_save(
            lambda: _anova([finding], None, False, seed)[LEVEL], key, stem, ""
        )
        return
    maps = [o.measure for o in finding.outcomes if o.measure is not None]
    has_nulls = all(len(data.get("null", ())) for data in maps)

    def overall(measure: str | None, example: xr.Dataset | None) -> GroupStatistics:
        against: Any = "permutations" if has_nulls else "chance"
        return group_statistics(
            people, measure=measure, against=against, **_test_options(example, seed)
        )

    def between(measure: str | None, example: xr.Dataset | None) -> GroupStatistics:
        assert groups is not None
        (a, in_a), (b, in_b) = groups.members.items()
        sides = (
            {k: people[k] for k in people if k in members} for members in (in_a, in_b)
        )
        return compare_groups(
            *sides,
            paired=False,
            measure=measure,
            names=(a, b),
            **_test_options(example, seed),
        )

    tests = {"": overall}
    if groups and len(groups.members) == 2:
        tests["between"] = between
    results = {
        kind: folder.run_and_save(partial(test, None, first.measure), key, stem, kind)
        for kind, test in tests.items()
    }
    finding.overall, finding.between = results[""], results.get("between")
    for (kind, test), (measure, example) in product(tests.items(), first.maps.items()):
        if all(measure in outcome.maps for outcome in finding.outcomes):
            name = f"{kind}_{measure}" if kind else measure
            result = folder.run_and_save(
                partial(test, measure, example), key, stem, name
            )
            if not isinstance(result, str):
                found = finding.between_maps if kind else finding.overall_maps
                found[measure] = result
            elif not isinstance(results[kind], str):
                finding.warnings.append(f"For the {name.replace('_', ' ')}: {result}")


def run_anovas(
    findings: Mapping[Key, Finding],
    groups: Groups | None,
    folder: GroupFolder,
    seed: int,
) -> dict[Key, Terms[AnovaTerm] | str]:
    """Compare contrasts, sessions and more than two groups, method by method."""
    by_method: dict[Key, list[Finding]] = defaultdict(list)
    for key, finding in findings.items():
        if len(finding.people) > 1 and not (finding.refusal or finding.joint):
            contrast = key.contrast if finding.has_levels else None
            by_method[key._replace(contrast=contrast)].append(finding)
    anovas, stems = {}, file_stems(by_method)
    for key, contrasts in by_method.items():
        has_sessions = len({o.row.session for f in contrasts for o in f.outcomes}) > 1
        has_untested_groups = groups is not None and contrasts[0].between is None
        if has_sessions or has_untested_groups or len(contrasts) > 1:
            test = partial(_anova, contrasts, groups, has_sessions, seed)
            anovas[key] = folder.run_and_save(test, key, stems[key], "anova")
    return anovas


def _repeated_trials(finished_jobs: Sequence[FinishedJob]) -> tuple[list[str], bool]:
    """Say which rows hold the same trials; tell whether they may be one person's."""
    qualities = qualities_of(finished_jobs)
    pairs = find_repeats({name: quality.excerpt for name, quality in qualities.items()})
    numbers = {
        finished.name: re.findall(r"\d+", finished.job.subject.person)
        for finished in finished_jobs
    }
    texts = [f"{a} and {b} hold the same trials" for a, b in pairs]
    # If the numbers in the names differ, we trust that these are two people.
    matches = (all(x == y for x, y in zip(numbers[a], numbers[b])) for a, b in pairs)
    return texts, any(matches)


def run_group_tests(
    finished_jobs: Sequence[FinishedJob],
    joint: Mapping[Key, Decoding | None],
    groups: Groups | None,
    folder: GroupFolder,
    seed: int,
) -> Mapping[Key, Finding]:
    """Test each method over subjects, of whom each counts once."""
    people: dict[Key, dict[str, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
    for finished in finished_jobs:
        for key, outcome in finished.outcomes.items():
            if outcome.row.error is None:
                people[key][finished.job.subject.person].append(outcome)
    order = [*finished_jobs[0].job.keys, *joint]
    findings = {
        key: Finding(key, dict(people[key]), joint=joint.get(key))
        for key in sorted(people, key=lambda key: order.index(key.whole))
    }
    repeats, may_be_one_person = _repeated_trials(finished_jobs)
    listed = "; ".join(repeats[:3])
    if len(repeats) > 3:
        listed += f"; so do {len(repeats) - 3} more"
    stems = file_stems(findings)
    for finding in progress(findings.values(), "Group tests"):
        if finding.joint is not None:  # which is saved already
            file = finished_jobs[0].job.file(finding.key)
            folder.stems[""][str(finding.key)] = file.stem
        if may_be_one_person:
            finding.overall = finding.between = finding.refusal = (
                f"No group test: {listed}. Choose one version with {setting('stage')}, "
                "or list the files of one."
            )
            continue
        if repeats:
            finding.warnings.append(f"{listed}, and yet count as two subjects.")
        if len(finding.people) > 1 and finding.joint is None:
            _test_over_subjects(finding, groups, folder, stems[finding.key], seed)
    return findings
