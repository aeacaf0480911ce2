"""Simulated experiments, as Epochs with a known answer."""

from .erp import simulate_erp
from .papers import (
    simulate_ddtbox,
    simulate_ersp,
    simulate_lmm,
    simulate_microstates,
    simulate_wi,
)

__all__ = [
    "simulate_ddtbox",
    "simulate_erp",
    "simulate_ersp",
    "simulate_lmm",
    "simulate_microstates",
    "simulate_wi",
]
