"""The ``inspect`` command, which prints the plan and a command that follows it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from .._methods import ONE_CONDITION_METHOD
from ..core.advice import flag_words
from ..core.joining import in_order
from ..core.paths import shown
from ..core.quoting import shell_command
from ..io.events import AUTOMATIC_MARKER
from ..io.inventory import Choice, Inventory, mixed_tasks, survey
from ..io.logs.owners import Owners
from ..io.preparation import Preparation
from ..io.stages import SeveralStages
from .likely_logs import log_patterns
from .messages import say
from .plan import Plan
from .subject_plan import look_at, refuse_shared_rows

#: So many subjects are opened to find events and logs that suit the study.
_N_SAMPLED = 3
_MOST_PATTERNS = 6


def _with_conditions(inventory: Inventory, preparation: Preparation) -> Preparation:
    """Unless there are conditions, take the two commonest events, the rarer last.

    Events that more subjects have go first, and responses last. Comments count if they
    recur, and there are no other events but responses.
    """
    if preparation.named or preparation.y:
        return preparation
    plans = (look_at(subject, preparation) for subject in inventory.subjects)
    counts: Counter[str] = Counter()
    n_subjects: Counter[str] = Counter()
    for plan in islice((plan for plan in plans if plan.usable_events), _N_SAMPLED):
        counts.update(plan.usable_events)
        n_subjects.update(plan.usable_events.keys())
    names = [name for name in in_order(counts) if not AUTOMATIC_MARKER.match(name)]
    comments = [name for name in names if re.match(r"(?i)comment(?![a-z])", name)]
    names = [name for name in names if name not in comments]
    if all(name.lower().startswith("resp") for name in names):
        names += [name for name in comments if counts[name] > 2 * n_subjects[name]]
    names.sort(key=lambda n: (n.lower().startswith("resp"), -n_subjects[n], -counts[n]))
    return replace(preparation, conditions=names[:2] or None)


def _as_typed(path: Path) -> str:
    """Spell a path from the working folder on, if it lies in there."""
    return shown(path, Path.cwd() if path.is_relative_to(Path.cwd()) else None)


def _completed(inventory: Inventory, given: Preparation) -> tuple[Preparation, str]:
    """Add likely conditions, and logs that join them; say why any logs do not."""
    plain, note = _with_conditions(inventory, given), ""
    for pattern in [] if given.metadata else log_patterns(inventory)[:_MOST_PATTERNS]:
        # The log may tell which events are trials, or need conditions to be joined.
        for start in [given] if plain is given else [given, plain]:
            tried = _with_conditions(inventory, replace(start, metadata=[str(pattern)]))
            plans = [look_at(s, tried) for s in inventory.subjects[:_N_SAMPLED]]
            if 2 * sum(any(p.logs) and not p.problem for p in plans) >= len(plans):
                return tried, ""
            if problem := next(filter(None, (plan.problem for plan in plans)), None):
                flag = shell_command(flag_words("metadata", _as_typed(pattern)))
                note = note or f"There may be logs, but {flag} fails: {problem}"
    return plain, note


def _analyses(
    inputs: Sequence[Path], choice: Choice, flags: list[str]
) -> Iterator[tuple[Inventory, list[str]]]:
    """Give each reading of the files that the user must choose from, with its flags."""
    try:
        inventory = survey(inputs, choice)
    except SeveralStages as error:
        if "--stage" in flags:
            raise
        say(f"{error}\n")
        for stage in error.stages:
            narrowed = replace(choice, stage=stage)
            yield from _analyses(inputs, narrowed, flags + flag_words("stage", stage))
        return
    if choice.task is None and (tasks := mixed_tasks(inventory)):
        for task in tasks:
            narrowed = replace(choice, task=task)
            yield from _analyses(inputs, narrowed, flags + flag_words("task", task))
    elif (doubt := inventory.grouping.doubt) and doubt.is_likely:
        say(f"{doubt}\n")
        pooled = replace(choice, subject=doubt.pattern)
        yield from _analyses(
            inputs, pooled, flags + flag_words("subject", doubt.pattern)
        )
    else:
        yield inventory, flags


def _print_plan(inventory: Inventory, given: Preparation, typed: list[str]) -> bool:
    """Print a plan and its command; tell whether every subject can be analysed."""
    words = ["mne-erpdecode", "run", *typed]
    given = replace(given, owners=Owners(inventory.people))
    preparation, note = _completed(inventory, given)
    if preparation.named != given.named:
        words += flag_words("conditions", preparation.named)
        if len(preparation.named) == 1:
            words += flag_words("methods", ONE_CONDITION_METHOD)
    if preparation.metadata and not given.metadata:
        words += flag_words("metadata", _as_typed(Path(preparation.metadata[0])))
    plans = {subject: look_at(subject, preparation) for subject in inventory.subjects}
    refuse_shared_rows(plans, preparation.owners)
    say(Plan(inventory, plans, preparation).text())
    if note:
        say(f"\nnote: {note}")
    problems = {s.name: plan.problem for s, plan in plans.items() if plan.problem}
    for name, problem in problems.items():
        say(f"error: {name}: {problem}", error=True)
    if len(problems) == len(plans):
        return False
    if preparation.named or preparation.y:
        say("\nTo analyse it, with the conditions of your choice:")
        say(f"  {shell_command([*words, *flag_words('out', 'results')])}\n")
    else:
        say(
            "\nNo events were found that look like trials. If a channel holds the "
            "triggers, name it: "
            f"{shell_command(['mne-erpdecode', 'inspect', *typed])} --stim-channel NAME"
        )
    return not problems


def inspect(
    inputs: Sequence[Path],
    preparation: Preparation,
    choice: Choice,
    typed: Sequence[str],
) -> bool:
    """Print the plan and a command; tell whether every subject can be analysed.

    ``typed`` is what followed ``inspect``, which ``run`` takes as well.
    """
    is_sound = True
    for inventory, flags in _analyses(inputs, choice, []):
        if flags:
            say(f"With {shell_command(flags)}:")
        is_sound &= _print_plan(inventory, preparation, [*typed, *flags])
    return is_sound
