"""HTTP, the command line and settings around the engine. Internal: import `greeksmith` instead."""
