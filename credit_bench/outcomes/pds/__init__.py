"""Holds what the default flag and the lifetime PD share: labels, policy and back-test."""
