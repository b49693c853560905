"""The mass balance. Each process that moves fluid is a term, and a `Model` adds the terms up."""
