"""Reads and writes files, and types their columns. Private."""
