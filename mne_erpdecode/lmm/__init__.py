"""Error-potential classifiers: the wavelet LMM (Spinnato et al., 2015) and more."""
