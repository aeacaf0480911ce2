"""Inference over subjects, for the results of any method."""
