"""Single-trial-normalised ERSP (Grandchamp and Delorme, 2011)."""
