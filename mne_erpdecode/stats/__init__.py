"""Corrections, robust tests, prevalence and group statistics."""
