"""Running batches of a job on this machine's cores, or on a Dask cluster."""
