"""Statements about the true problem, made from samples."""
