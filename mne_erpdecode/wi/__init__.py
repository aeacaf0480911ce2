"""Wavelet-Information decoding (Lopes-dos-Santos et al., 2018)."""
