"""
How do I use my own models? scikit-learn and pyRiemann
======================================================

The classifiers are scikit-learn estimators, and :func:`~mne_erpdecode.decode` takes
anyone else's.
"""

# %%
# scikit-learn's tools take our estimators with Epochs or arrays.

import matplotlib.pyplot as plt
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import mne_erpdecode as erp

epochs = erp.simulation.simulate_erp((150, 50), tmin=0, tmax=0.7, random_state=0)
y = epochs.events[:, 2]
cross_val_score(erp.KroneckerLDA(), epochs, y, scoring="roc_auc")

# %%
# ``decode`` hands a pipeline plain arrays, and tells any step of ours their sampling
# rate, channels and times. A search inside ``decode`` is nested, and so honest. One
# seed gives all models the same folds.

models = {
    "KroneckerLDA": erp.KroneckerLDA(),
    "Shrinkage LDA": "lda",
    "xDAWN + tangent space": make_pipeline(
        XdawnCovariances(4, estimator="oas"), TangentSpace(), LogisticRegression()
    ),
    "Wavelet features + LDA": make_pipeline(
        erp.WaveletFisherFeatures(),
        LinearDiscriminantAnalysis("lsqr", shrinkage="auto"),
    ),
    "WI, tuned": GridSearchCV(
        erp.WIClassifier(),
        {"n_coefs": [5, 25, 100]},
        scoring="roc_auc",
        cv=3,
    ),
}
figure, axes = plt.subplots(figsize=(6, 2.8), layout="constrained")
for name, model in models.items():
    result = erp.decode(epochs, estimator=model, random_state=0)
    axes.plot(result.fold_scores, [name] * 5, "o")
axes.set(xlabel="AUC in each fold")
plt.show()

# %%
# A fitted model matches new Epochs by channel name.

model = erp.KroneckerLDA().fit(epochs)
new = erp.simulation.simulate_erp((3, 3), tmin=0, tmax=0.7, random_state=1)
model.predict(new.reorder_channels(new.ch_names[::-1]))
