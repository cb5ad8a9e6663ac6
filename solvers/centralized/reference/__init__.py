"""The variational equilibrium, computed with the whole game in view."""
