"""Sliding-window decoding, after DDTBOX (Bode et al., 2019)."""
