"""Signals: one module per block, each computing its columns for a batch of pairs."""
