"""The selection engine: moves between models with the coefficients integrated out."""
