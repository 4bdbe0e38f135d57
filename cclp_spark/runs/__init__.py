"""Run folders, resuming, the manifest, the quality gate and publishing."""
