"""Escapes, and their check."""
