"""One run: its spec, the runner, scenarios and the verdict."""
