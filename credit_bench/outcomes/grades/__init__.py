"""Ordered rating grades as the outcome."""
