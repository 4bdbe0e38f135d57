"""How good the predictions are: protocols, baselines, studies and reports."""
