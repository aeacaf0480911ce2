"""Figures. They take arrays and MNE objects, and know nothing of results."""
