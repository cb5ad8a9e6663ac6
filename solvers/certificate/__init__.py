"""Natural units, and the residuals of the KKT conditions in them."""
