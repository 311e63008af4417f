"""Everything that chooses a method, or checks its answer."""
