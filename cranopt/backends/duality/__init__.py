"""The native backend, and its kernels."""
