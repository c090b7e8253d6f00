"""What `iv`, `higher_moments` and `het_errors` share."""
