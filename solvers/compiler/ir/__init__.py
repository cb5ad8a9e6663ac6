"""The compiler's own representation of a model: affine forms in a graph of scalar operations."""
