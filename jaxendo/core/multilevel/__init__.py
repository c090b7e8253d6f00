"""Kim and Frees's (2007) estimators for two or three nested levels."""
