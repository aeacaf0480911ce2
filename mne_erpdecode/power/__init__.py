"""Decoding the power of rhythms, on the sliding engine."""
