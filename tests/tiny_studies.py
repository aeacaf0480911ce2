"""Studies that take a fraction of a second, for tests that need many runs."""

import json
from pathlib import Path

import matplotlib.figure
import mne
from helpers import make_epochs

import mne_erpdecode as erp
from mne_erpdecode.pipeline import groups, page

QUICK = {"methods": ["kronecker"], "n_permutations": 0, "max_sections": 0}


def tiny_epochs(seed, counts=(6, 6), effect=3.0):
    epochs = make_epochs(counts, effect, seed, sfreq=32, n_times=12, tmin=-0.0625)
    return epochs.pick(["Fz", "Cz", "Pz"])


def save_tiny(folder, counts):
    """Save a subject for each tuple of trial counts."""
    folder.mkdir(exist_ok=True)
    for i, n_trials in enumerate(counts, 1):
        tiny_epochs(i, n_trials).save(folder / f"sub-{i}_epo.fif")
    return folder


def run(data, out, **settings):
    return erp.run_study(data, out, **QUICK | settings)


class _PlainReport:
    def __init__(self, **_):
        self.parts = ["erpdecode"]

    def add_html(self, html, title, **_):
        self.parts += [title, html]

    def save(self, file, **_):
        Path(file).write_text("\n".join(self.parts), "utf-8")


def skip_drawing(monkeypatch):
    """Write every file of a study, but with empty figures and few permutations."""
    figure = matplotlib.figure.Figure
    monkeypatch.setattr(figure, "savefig", lambda _, file, **__: file.write(b"<svg/>"))
    for name in "plot_answer", "plot_averages", "plot_classifiers":
        monkeypatch.setattr(page.figures, name, lambda _: figure())
    monkeypatch.setattr(page, "_locating_figures", lambda _: [])
    monkeypatch.setattr(page, "encoded_png", lambda _: "png")
    monkeypatch.setattr(page, "result_html", lambda _: "")
    monkeypatch.setattr(mne, "Report", _PlainReport)
    options = {"n_permutations": 39, "random_state": 0}
    monkeypatch.setattr(groups, "_test_options", lambda *_: options)


def files_in(out):
    """Give the bytes of every file in a folder."""
    files = filter(Path.is_file, out.rglob("*"))
    return {file.relative_to(out).as_posix(): file.read_bytes() for file in files}


def content(out):
    """Give what a study's files hold, wherever it is and whatever ran before it."""
    found = {}
    for name, data in files_in(out).items():
        if name.endswith(".h5"):
            found[name] = erp.read_result(out / name).to_data_frame().to_csv()
        elif name == "settings.json":
            found[name] = json.loads(data) | {"out": "OUT"}
        elif not name.startswith("earlier/"):
            found[name] = data.decode(errors="replace").replace(out.as_posix(), "OUT")
    return found
