"""One public function for each family: design, then core, then a result with its warnings."""
