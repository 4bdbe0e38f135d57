"""Sources of candidates, and the fusion of what they propose."""
