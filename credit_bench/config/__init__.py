"""The experiment file: its settings, and how they are read. Private."""
