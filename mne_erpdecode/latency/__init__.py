"""Each trial's latency, and the table of component amplitudes."""
