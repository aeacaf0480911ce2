"""The public interface and the direction of imports."""

import argparse
import ast
import dataclasses
import graphlib
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import mne_erpdecode as erp
from mne_erpdecode.cli import _parser

PINNED = Path(__file__).parent / "data" / "signatures.txt"
#: Each module from which any release exported names. Add to it with every release.
RELEASED_PATHS = {
    "_version": "__version__",
    "decoding": "Decoding decode",
    "decoding.across": "AcrossDecoding decode_across",
    "decoding.learning_curve": "LearningCurve learning_curve",
    "decoding.result": "Decoding",
    "decoding.whole_epoch": "decode",
    "ersp.agreement": "ersp_density ersp_overlap plot_ersp_density",
    "ersp.compute": "compute_ersp",
    "ersp.phase": "ITCStatistics itc_significance",
    "ersp.result": "ERSPStatistics",
    "ersp.significance": "compare_ersp ersp_significance",
    "ersp.traces": "plot_ersp_trials",
    "group.anova": "anova_group",
    "group.compare": "GroupComparison compare_groups",
    "group.correlate": "GroupCorrelation correlate_group",
    "group.result": "GroupStatistics",
    "group.statistics": "group_statistics",
    "group.term": "AnovaTerm",
    "io.ddtbox": "read_ddtbox",
    "io.recording": "read_recording",
    "kronecker.classifier": "KroneckerLDA",
    "latency.components": "measure_components",
    "latency.estimate": "estimate_latencies",
    "latency.result": "Latencies",
    "lmm.classifier": "LMMClassifier",
    "lmm.decode": "LMMDecoding decode_lmm",
    "lmm.features": "WaveletFisherFeatures",
    "lmm.kronecker": "KroneckerLDA",
    "lmm.learning_curve": "LearningCurve learning_curve",
    "lmm.result": "LMMDecoding",
    "microstates.classifier": "MicrostateClassifier",
    "microstates.decode": "MicrostateDecoding decode_microstates",
    "microstates.result": "MicrostateDecoding",
    "pipeline.result": "Study read_study",
    "pipeline.study": "run_study",
    "power.decode": "decode_power",
    "power.result": "PowerDecoding",
    "reader": "read_result",
    "regression.regress": "regress",
    "regression.result": "RegressionTerm",
    "report": "add_to_report",
    "results.mapped": "Difference",
    "results.terms": "Terms",
    "rsa.comparison": "RDMComparison",
    "rsa.compute": "compute_rdm",
    "rsa.result": "RDM",
    "rsa.subjects": "NoiseCeiling noise_ceiling plot_rdm_comparisons",
    "simulation.erp": "simulate_erp",
    "simulation.papers": (
        "simulate_ddtbox simulate_ersp simulate_lmm simulate_microstates simulate_wi"
    ),
    "sliding.ddtbox": "read_ddtbox",
    "sliding.decode": "decode_sliding",
    "sliding.result": "SlidingDecoding",
    "sliding.source": "SourceDecoding",
    "stats.corrections": "correct_p_values",
    "wi.classifier": "WIClassifier",
    "wi.decode": "WIDecoding decode_wi",
    "wi.peaks": "PeakClassifier",
    "wi.result": "WIDecoding",
}
HEAVY = {
    *("h5py", "jinja2", "matplotlib", "mne", "numpy"),
    *("pandas", "scipy", "sklearn", "xarray"),
}
LAYERS = [
    {"_version", "_public", "_methods", "exceptions"},
    {"core"},
    {"viz", "stats", "simulation"},
    {"resampling"},
    {"results"},
    {"decoding"},
    {"a method"},  # any other folder
    {"group", "power"},
    {"io", "reader"},
    {"report"},
    {"pipeline"},
    {"cli"},
    {"__init__", "__main__"},
]


def _signature(name, function):
    """Give one line of the positional parameters, and one for each keyword."""
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
    ]
    keywords = [p for p in parameters if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD)]
    yield f"{name}({', '.join(str(p) for p in parameters if p not in keywords)})"
    yield from (f"{name}(*, {p})" for p in keywords)


def _members(name, cls):
    if dataclasses.is_dataclass(cls):
        yield from (
            f"{name}.{f.name}" for f in dataclasses.fields(cls) if f.name[0] != "_"
        )
    else:
        yield from _signature(name, cls)
    for key, member in inspect.getmembers(
        cls, lambda m: inspect.isfunction(m) or isinstance(m, property)
    ):
        if key[0] != "_" and getattr(member, "fget", member).__module__.startswith(
            "mne_erpdecode"
        ):
            yield from (
                [f"{name}.{key}"]
                if isinstance(member, property)
                else _signature(f"{name}.{key}", member)
            )


def interface():
    public = {name: getattr(erp, name) for name in erp.__all__}
    public |= {
        f"simulation.{n}": getattr(erp.simulation, n) for n in erp.simulation.__all__
    }
    yield from (f"exceptions.{name}" for name in erp.exceptions.__all__)
    for name, item in sorted(public.items()):
        if callable(item):
            yield from (_members if inspect.isclass(item) else _signature)(name, item)
    (commands,) = (
        a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    for command, parser in commands.choices.items():
        for action in parser._actions:
            flag = "/".join(action.option_strings) or action.dest
            yield f"mne-erpdecode {command} {flag} nargs={action.nargs}"


def test_the_interface_is_the_pinned_one():
    pinned, current = set(PINNED.read_text().splitlines()), set(interface())
    assert pinned - current == set(), "This breaks released programs."
    assert current - pinned == set(), f"Add these lines to {PINNED.name}."


def _imported(path, root):
    """Yield the package's names that a file imports, also for typing, as paths."""
    package = ("mne_erpdecode", *path.relative_to(root).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            base = package[: len(package) - level + 1] if level else ()
            for alias in node.names:
                dotted = f"{getattr(node, 'module', None) or ''}.{alias.name}"
                parts = (*base, *dotted.strip(".").split("."))
                if parts[0] == "mne_erpdecode":
                    yield parts[1:]


def test_imports_run_one_way():
    level = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    root, n_checked = Path(erp.__file__).parent, 0
    for path in root.rglob("*.py"):
        own = path.relative_to(root).with_suffix("").parts[0]
        for target in {parts[0] for parts in _imported(path, root)} - {own}:
            below, above = (level.get(k, level["a method"]) for k in (target, own))
            assert below < above, (path, target)
            n_checked += 1
    assert n_checked > 100


def test_no_modules_import_each_other_in_a_circle():
    root = Path(erp.__file__).parent
    files = {
        tuple(
            p for p in path.relative_to(root).with_suffix("").parts if p != "__init__"
        ): path
        for path in root.rglob("*.py")
    }
    graph = {
        module: {own if own in files else own[:-1] for own in _imported(path, root)}
        for module, path in files.items()
    }
    assert ("rsa", "compare") in graph["rsa", "result"]
    graphlib.TopologicalSorter(graph).prepare()  # raises a CycleError that lists one


def test_the_released_import_paths_work():
    for module, names in RELEASED_PATHS.items():
        public = erp.simulation if module.startswith("simulation") else erp
        for name in names.split():
            found = getattr(importlib.import_module(f"mne_erpdecode.{module}"), name)
            assert found is getattr(public, name), (module, name)


def test_every_public_name_is_in_the_manual():
    listed = (Path(__file__).parents[1] / "doc" / "api.rst").read_text().split()
    assert set(erp.__all__) - set(listed) == {"exceptions", "simulation", "__version__"}


def _heavy_libraries_after(code):
    """Run code in a new interpreter; give its output, and what it loaded of HEAVY."""
    code = f"import sys\n{code}\nprint(*{HEAVY} & set(sys.modules))"
    *lines, loaded = subprocess.check_output(
        [sys.executable, "-c", code], text=True
    ).splitlines()
    return "\n".join(lines), loaded.split()


def test_importing_the_package_loads_nothing_heavy():
    assert _heavy_libraries_after("import mne_erpdecode") == ("", [])


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"]])
def test_the_commands_help_loads_nothing_heavy(words):
    output, loaded = _heavy_libraries_after(
        "import contextlib, mne_erpdecode.cli\n"
        f"with contextlib.suppress(SystemExit): mne_erpdecode.cli.main({words})"
    )
    assert output.startswith(" ".join(["usage: mne-erpdecode", *words[:-1]]))
    assert loaded == []


def test_the_readmes_example(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(readme.split("```python")[1].split("```")[0].replace("=100,", "=19,"), {})
    assert erp.read_result("oddball.h5").p_value == 0.05


if __name__ == "__main__":  # pin what was added
    lines = PINNED.read_text().splitlines()
    PINNED.write_text("\n".join(dict.fromkeys([*lines, *interface()])) + "\n")
