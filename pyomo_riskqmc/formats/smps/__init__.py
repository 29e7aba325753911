"""A reader for two-stage problems in the SMPS format: a core, a time and a stoch file."""
