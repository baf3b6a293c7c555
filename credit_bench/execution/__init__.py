"""Pure tasks, and where they run. Private."""
