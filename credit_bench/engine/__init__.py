"""Plans a benchmark as pure tasks, runs them and resumes them. Private."""
