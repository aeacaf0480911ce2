"""Regression of single trials on their metadata."""
