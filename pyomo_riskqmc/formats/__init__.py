"""Files: SMPS problems."""
