"""Behavioural logs: whose they are, and which row belongs to which trial."""
