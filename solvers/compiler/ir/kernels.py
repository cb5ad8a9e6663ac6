"""The compiled passes over the terms of `Forms`. Numba is slow to import, so import this late.

Form k has the terms from `starts[k]` up to `starts[k + 1]`.
"""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.jit import compiled


@compiled
def taken(starts: Array, nodes: Array, weights: Array, index: Array) -> tuple[Array, Array, Array]:
    """Return the `starts`, `nodes` and `weights` of the forms with these numbers."""
    new_starts = np.zeros(len(index) + 1, np.int64)
    for k, form in enumerate(index):
        if not 0 <= form < len(starts) - 1:
            raise IndexError("there is no form with this number")
        new_starts[k + 1] = new_starts[k] + starts[form + 1] - starts[form]
    new_nodes = np.empty(new_starts[-1], np.int64)
    new_weights = np.empty(new_starts[-1])
    for k, form in enumerate(index):
        place = np.uint64(new_starts[k])
        for term in range(np.uint64(starts[form]), np.uint64(starts[form + 1])):
            new_nodes[place] = nodes[term]
            new_weights[place] = weights[term]
            place += np.uint64(1)
    return new_starts, new_nodes, new_weights


@compiled
def totals(starts: Array, of_terms: Array) -> Array:
    """Add up a number for each term, form by form."""
    found = np.empty(len(starts) - 1)
    for form in range(len(found)):
        total = 0.0
        for term in range(np.uint64(starts[form]), np.uint64(starts[form + 1])):
            total += of_terms[term]
        found[form] = total
    return found


@compiled
def largest(starts: Array, nodes: Array, of_nodes: Array) -> Array:
    """Return, for each form, the largest number that one of its nodes has, and at least zero."""
    found = np.empty(len(starts) - 1)
    for form in range(len(found)):
        peak = 0.0
        for term in range(np.uint64(starts[form]), np.uint64(starts[form + 1])):
            peak = max(peak, of_nodes[np.uint64(nodes[term])])
        found[form] = peak
    return found


@compiled
def constants(starts: Array, nodes: Array, weights: Array) -> Array:
    """Return each form's weight of node 0."""
    found = np.zeros(len(starts) - 1)
    for form in range(len(found)):
        for term in range(np.uint64(starts[form]), np.uint64(starts[form + 1])):
            if nodes[term] == 0:
                found[form] += weights[term]
    return found


@compiled
def keys_of(starts: Array, nodes: Array, targets: Array, bits: int) -> Array:
    """Return a key for each term: its form's target above this many bits, and its node in them."""
    keys = np.empty(len(nodes), np.int64)
    for form in range(len(starts) - 1):
        for term in range(np.uint64(starts[form]), np.uint64(starts[form + 1])):
            keys[term] = (targets[form] << bits) + nodes[term]
    return keys


@compiled
def places_among(keys: Array, wanted: Array) -> Array:
    """Return `keys.searchsorted(wanted)` in one pass, since both are sorted."""
    places = np.empty(len(wanted), np.int64)
    place = 0
    for k, key in enumerate(wanted):
        while place < len(keys) and keys[place] < key:
            place += 1
        places[k] = place
    return places
