"""A finished model as one SQL query, and the test that it gives the model's answers. Private."""
