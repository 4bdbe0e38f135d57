"""How good the predictions are: protocols, baselines and studies."""
