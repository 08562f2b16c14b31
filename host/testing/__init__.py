"""Testing with many runs: the pytest plugin, campaigns and JUnit."""
