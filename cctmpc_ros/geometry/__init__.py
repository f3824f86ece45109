"""Polytopes and templates."""
