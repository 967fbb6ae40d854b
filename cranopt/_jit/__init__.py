"""The only importer of numba's internals."""
