"""The engine: one loop for every model. Its public names are exported by `admmkit` itself."""
