"""Analysing the mill itself: its linear model, and how policies fare when it differs."""
