"""Shows results as pages, tables and sentences. Each outcome adds sections of its own."""
