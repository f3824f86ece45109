"""How far the plant may be from a nominal path."""
