"""Whole experiments: the step graph, reports and the demo world."""
