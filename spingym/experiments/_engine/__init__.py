"""Play many episodes: in this process, in a worker process, or on Ray. It knows nothing of folders or reports."""
