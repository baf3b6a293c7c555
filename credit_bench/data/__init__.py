"""Reads, types and audits tables. Private."""
