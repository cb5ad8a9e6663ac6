"""The players' CVXPY expressions, walked, evaluated and put into words."""
