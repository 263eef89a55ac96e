"""Scoring, ranking and tuning policies, and storing the results."""
