"""Running jobs here, in processes of their own, or on a Dask cluster."""
