"""Linear instrumental variables: one triangle of cross-products, and the estimators and tests read from it."""
