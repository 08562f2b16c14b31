"""A module or package per chip. No chip imports another: they meet through buses and signals."""
