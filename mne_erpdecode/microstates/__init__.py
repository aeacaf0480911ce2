"""Decoding from single-trial voltage topographies (Tzovara et al., 2012)."""
