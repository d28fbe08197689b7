"""Scoring matrices, their statistics, and profiles."""
