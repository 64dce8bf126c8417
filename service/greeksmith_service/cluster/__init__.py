"""Running blocks of paths on Dask workers. It needs the extra `cluster`."""
