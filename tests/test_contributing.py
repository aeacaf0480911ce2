"""The worked example of CONTRIBUTING.md, applied to a copy of the package."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs
from numpy.testing import assert_allclose
from scipy.stats import ttest_ind

ROOT = Path(__file__).parents[1]
SCRIPT = """
import mne_erpdecode as erp

study = erp.run_study("data", "out", methods="gfp", max_sections=1)
assert study.ok
results = [study.results[name]["gfp"] for name in sorted(study.results)]
assert results[0].to_xarray()["scores"].dims == ("time",)
results[0].to_data_frame().to_csv("first.csv")
erp.group_statistics(results, correction=None).to_data_frame().to_csv("group.csv")
"""


@pytest.mark.slow
def test_three_files_add_an_analysis(tmp_path):
    guide = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    section = guide.split("## Adding an analysis")[1].split("\n## ")[0]
    module, exports, row = re.findall(r"```python\n(.*?)```", section, re.S)
    package = tmp_path / "mne_erpdecode"
    shutil.copytree(ROOT / "mne_erpdecode", package)
    (package / "gfp.py").write_text(module, "utf-8")
    with open(package / "__init__.pyi", "a", encoding="utf-8") as stub:
        stub.write(exports)
    table = (package / "_methods.py").read_text("utf-8")
    table = table.replace("\nMETHODS = {\n", "\nMETHODS = {\n" + row)
    (package / "_methods.py").write_text(table, "utf-8")

    (tmp_path / "data").mkdir()
    expected = []
    for seed in range(3):
        epochs = make_epochs((10, 10), 1.0, seed)
        epochs.save(tmp_path / "data" / f"sub-{seed}-epo.fif", fmt="double")
        a, b = (epochs[name].get_data().std(axis=1) for name in "ab")
        expected.append(ttest_ind(b, a).statistic * np.sqrt(2 / 10))
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True)

    assert_allclose(pd.read_csv(tmp_path / "first.csv")["score"], expected[0])
    assert_allclose(pd.read_csv(tmp_path / "group.csv")["mean"], np.mean(expected, 0))
    first = pd.read_csv(tmp_path / "first.csv")
    by_size = first.iloc[np.argsort(-np.abs(expected[0]))]
    assert by_size["p_corrected"].is_monotonic_increasing  # whatever the sign
    assert (first["p_corrected"] >= first["p_uncorrected"]).all()
    assert first["p_uncorrected"].min() < 0.05
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "the GFP of a and b differs" in page
    assert "GFP difference (d) over time" in page
