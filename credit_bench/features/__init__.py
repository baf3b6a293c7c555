"""Fitted transforms and samplers. Private."""
