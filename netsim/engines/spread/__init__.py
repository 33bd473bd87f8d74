"""How batches are spread over threads, processes and Dask. Start at `workers`."""
