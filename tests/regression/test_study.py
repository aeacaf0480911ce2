"""A study says at which values of other predictors a term is the effect."""

import pandas as pd
import pytest

import mne_erpdecode as erp


@pytest.mark.slow
def test_the_verdict_and_the_overview_say_where_a_term_holds(tmp_path):
    for i in range(3):
        epochs = erp.simulation.simulate_erp((8, 8), random_state=i).crop(0, 0.03)
        # A subject with other event codes has another reference condition.
        if i == 0:
            epochs.event_id = dict(
                zip(epochs.event_id, [*epochs.event_id.values()][::-1])
            )
        epochs.metadata = pd.DataFrame({"rt": range(-8, 8)})
        epochs.save(tmp_path / f"sub-{i}-epo.fif")
    asked = {"methods": "regress", "formula": "condition * rt", "max_sections": 0}
    study = erp.run_study(tmp_path, tmp_path / "out", n_permutations=20, **asked)
    assert "depends on condition at rt = 0" in study.answers["regress:condition"]
    reference = study.group["regress:rt"].methods_text().split("effect at ")[-1]
    assert f"on rt at {reference.partition('.')[0]}:" in study.answers["regress:rt"]
    assert " at " not in study.answers["regress:condition:rt"].partition(": ")[0]
    assert "Regression, condition at rt = 0</td>" in study.report.read_text("utf-8")
