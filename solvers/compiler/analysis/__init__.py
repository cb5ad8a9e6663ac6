"""What can be proved of a `Problem`: who moves each term, its range and its curvature."""
