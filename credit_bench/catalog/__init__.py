"""Loads cards and plugins, and builds estimators from them. Private."""
