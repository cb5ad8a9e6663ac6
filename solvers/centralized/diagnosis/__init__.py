"""Why a game may have no answer: it is infeasible, not monotone, or not smooth."""
