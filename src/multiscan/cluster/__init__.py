"""Many files, or one scene in tiles, on Dask. Workers and client must share a file system."""
