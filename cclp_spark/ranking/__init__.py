"""Candidates, training lists, rankers, metrics and the model file."""
