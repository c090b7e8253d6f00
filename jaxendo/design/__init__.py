"""From a formula and a data frame to checked, named arrays; reading files."""
