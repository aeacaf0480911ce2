"""
Does it work on a new person?
=============================

Train a detector of error potentials on two people, and apply it to a third.
"""

# %%
# The recordings are ITBA's if ``MNE_ERPDECODE_DATA`` names their folder, or simulated.

import os

from sklearn.metrics import RocCurveDisplay

import mne_erpdecode as erp


def person(number):
    if folder := os.environ.get("MNE_ERPDECODE_DATA"):
        return erp.read_recording(
            f"{folder}/errp_s{number}_raw.fif",
            conditions=["correct", "error"],
            band_pass=(0.5, 20),
        )
    return erp.simulation.simulate_erp((120, 80), effect=1.5, random_state=number)


people = {f"s{number}": person(number) for number in (1, 2, 3)}

# %%
# Leave each person out in turn. The p-value permutes everyone's labels and refits.

options = {"estimator": erp.KroneckerLDA(), "tmin": 0, "tmax": 0.7, "random_state": 0}
result = erp.decode_across(people, n_permutations=99, **options)
result

# %%

{name: round(own.score, 2) for name, own in result.results.items()}

# %%
# For use, keep the model that was fitted on all known people. Aligning the newcomer's
# trials needs none of their labels.

new = people.pop("s3")
known = erp.decode_across(people, **options)
evidence = known.estimator.decision_function(known.align(new))
positive = new.event_id[known.estimator.classes_[1]]
RocCurveDisplay.from_predictions(new.events[:, 2] == positive, evidence, name="s3")
