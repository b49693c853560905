"""Checks the tables of a case against the schema, and converts their values to SI units."""
