"""Substitution matrices, their statistics, PSSMs and splice site scores."""
