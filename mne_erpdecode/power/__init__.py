"""Decoding the power of rhythms, in sliding windows."""
