import numpy as np

from mne_erpdecode.microstates.evidence import Rule


def test_the_threshold_is_a_ratio_of_likelihoods():
    ratios = np.array([1, 5, 19, 21, 100])
    # Each class's (models, trials, times) log densities favour its model by the ratios.
    first = np.zeros((2, 10, len(ratios)), dtype=np.float32)
    first[0] = np.log(ratios)
    rule = Rule("bayes_factor", bayes_factor=20, min_share=0.5)
    used, met = rule([first, first[::-1]], np.array([[0, 1]]))
    assert used[0].tolist() == met[0].tolist() == (ratios > 20).tolist()
