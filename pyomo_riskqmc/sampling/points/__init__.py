"""Samplers that send points of the unit cube through the laws."""
