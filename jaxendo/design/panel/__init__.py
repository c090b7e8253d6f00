"""A panel's formula and data as checked arrays, and the level at which each column varies."""
