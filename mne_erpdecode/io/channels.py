"""What each channel records."""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

from ..core.advice import setting

Data: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs
#: The channels that record the brain, as arguments of ``mne.pick_types``.
DATA = dict.fromkeys(("meg", "eeg", "seeg", "ecog", "dbs", "fnirs", "csd"), True)

#: Each row is a role, its channel type, and a pattern for its channel names, in lower
#: case and with single spaces for punctuation. Short names must match as a whole,
#: because anatomical labels resemble them.
_ROLES = (
    (
        "eye",
        "eog",
        r".*(eog|eye|ocul|canth|blink).*|[hv]eo ?[lrudab+]?\d?|[lr]oc( [am][12])?"
        r"|(lo|io|so) ?[12lr]|[lr]?io|[lr]he|[lr]ve",
    ),
    ("heart", "ecg", r".*(ecg|ekg|heart|cardi).*"),
    ("muscle", "emg", r".*(emg|muscle).*|(chin|zygo|corrug).*"),
    (
        "motion",
        "misc",
        r".*(gyro|accel|quaternion|motion).*|(acc|gyr|mag|imu|mot) ?[xyz]?"
        r"|acc\d+|[xyz] dir|(acc|gyr|imu|mot) .*|[xyz] ?acc",
    ),
    ("external", "misc", r"exg.*|ex ?\d+|(.* )?aux ?\d*( .*)?|(bip|erg|dc) ?\d+"),
    (  # Emotiv's columns; only the markers' values are triggers
        "device data",
        "misc",
        r"marker ?(index|type)|(eq|pow|fw) .*|highbitflex|saturation ?flag|rawcq"
        r"|fw(buffersize|clocktime)|(or |original ?)time ?stamp.*",
    ),
    (
        "trigger",
        "stim",
        r".*(trigger|marker).*|(trig|trg|stim|status|event|mark|mkr|ttl|sync|digi).*"
        r"|(sti|din|dig|target|label|class|code|button|response)s?[ \d]*",
    ),
    (
        "other sensor",
        "misc",
        r"(gsr|eda|resp|plet|pleth|ppg|pulse|hr|temp|spo2|sao2|mic)\d*( .*)?"
        r"|(scl|scr|edr|bvp|ibi|hrv|rsp|skt)\d*( .*)?|sc|(gsr|ppg|pulse|blood).*"
        r"|.*(skin|conductance|galvanic|electrodermal|plethysmo|oximet|breath).*"
        r"|(respirat|temperature|phot|audio|sound|battery|time|sample|cq ).*"
        r"|.*(counter|diode)|interpolated|raw cq",
    ),
)
_ROLE_OF_TYPE = {"eog": "eye", "ecg": "heart", "emg": "muscle", "stim": "trigger"}
_PADDING = re.compile(r"^(eeg|pol)[ ._-]+|[ _-](ref|le|avg?|[am][12])$|\.+$")


def bare_name(name: str) -> str:
    """Strip an electrode's name of prefixes and suffixes such as "EEG " and "-REF"."""
    return _PADDING.sub("", name.strip().lower()).strip()


@functools.cache
def standard_montage(name: str) -> mne.channels.DigMontage:
    """Load one of MNE's montages by its old or its new name."""
    if name not in mne.channels.get_builtin_montages():  # renamed in MNE 1.13
        if name.startswith("standard"):
            name = name.replace("standard", "colin27")
        else:
            name = name.replace("colin27", "standard")
    return mne.channels.make_standard_montage(name)


@functools.cache
def _scalp_names() -> frozenset[str]:
    return frozenset(
        name.lower() for name in standard_montage("standard_1005").ch_names
    )


def role_by_name(name: str) -> tuple[str, str] | None:
    """Give the role and type that a name implies; None for a scalp electrode."""
    if bare_name(name) not in _scalp_names():
        words = " ".join(re.findall(r"[^\W_]+", bare_name(name)))
        for role, kind, pattern in _ROLES:
            if re.fullmatch(pattern, words):
                return role, kind
    return None


def role(name: str, kind: str) -> str:
    """Say what a channel of some type records."""
    implied = role_by_name(name) if kind == "misc" else None
    return implied[0] if implied else _ROLE_OF_TYPE.get(kind, kind)


def types_by_name(inst: Data) -> dict[str, str]:
    """Give each channel's type."""
    return dict(zip(inst.ch_names, inst.get_channel_types()))


def names_of_type(inst: Data, ch_type: str) -> list[str]:
    """List the channels of one type, including the bad ones."""
    return [name for name, kind in types_by_name(inst).items() if kind == ch_type]


def find(wanted: str, names: Iterable[str]) -> str | None:
    """Find a channel by its exact name, or else ignoring case, prefix and suffix."""
    names = list(names)
    if wanted in names:
        return wanted
    similar = [name for name in names if bare_name(name) == bare_name(wanted)]
    return similar[0] if len(similar) == 1 else None


def retype(inst: Data, types: Mapping[str, str]) -> list[str]:
    """Change channels' types, and take those channels out of the projectors.

    An average reference that included an eye channel would spread it over the EEG.
    """
    changed = {k for k, old in types_by_name(inst).items() if types.get(k, old) != old}
    notes = []
    for projector in inst.info["projs"]:
        vectors = projector["data"]
        if not (leaving := [name for name in vectors["col_names"] if name in changed]):
            continue
        stays = ~np.isin(vectors["col_names"], leaving)
        names = [name for name in vectors["col_names"] if name not in changed]
        good = sorted(set(names) & set(inst.ch_names) - set(inst.info["bads"]))
        is_average = projector["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
        # A Raw's projectors are applied anew when it is cut, but not those of Epochs.
        if (
            is_average
            and projector["active"]
            and good
            and isinstance(inst, mne.BaseEpochs)
        ):
            inst.load_data().apply_function(
                lambda x: x - x.mean(axis=1, keepdims=True), good, channel_wise=False
            )
        vectors.update(col_names=names, ncol=len(names), data=vectors["data"][:, stays])
        notes.append(
            f"Took {', '.join(leaving)} out of the projector {projector['desc']!r}."
        )
    if types:
        inst.set_channel_types(types, on_unit_change="ignore")
    return notes


def assign_roles(inst: Data, chosen: Mapping[str, str]) -> list[str]:
    """Retype channels whose names show that they are not EEG; ``chosen`` overrides."""
    types, eeg = types_by_name(inst), names_of_type(inst, "eeg")
    overrides, implied = {}, {}
    for name, kind in chosen.items():
        if channel := find(name, types):
            overrides[channel] = kind
    for name, kind in types.items():
        may_be_mistyped = kind in ("eeg", "misc") and name not in overrides
        if may_be_mistyped and (role_and_type := role_by_name(name)):
            implied[name] = role_and_type
    has_meg = not {"mag", "grad"}.isdisjoint(types.values())
    if implied.keys() >= set(eeg) and not has_meg:  # some amplifiers call all EEG "EXG"
        implied = {k: pair for k, pair in implied.items() if pair[0] != "external"}
    for shaft in "acc", "scl", "scr":
        contacts = [k for k in implied if re.fullmatch(rf"{shaft} ?\d+", bare_name(k))]
        if len(contacts) > 3:  # not a sensor, but a depth electrode
            implied = {k: pair for k, pair in implied.items() if k not in contacts}
    retyped = {name: kind for name, (_, kind) in implied.items()} | overrides
    notes = retype(inst, retyped)
    if not_eeg := [f"{name} ({implied[name][0]})" for name in eeg if name in implied]:
        notes.append(
            f"Not taken for EEG, going by their names: {', '.join(not_eeg)}. "
            f"{setting('channel_types', {'NAME': 'eeg'})} overrides this."
        )
    if absent := [name for name in chosen if find(name, types) is None]:
        notes.append(f"There are no channels {absent} for {setting('channel_types')}.")
    return notes
