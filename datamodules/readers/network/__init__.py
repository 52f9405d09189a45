"""Graphs, coordinates and mileposts, matched to the data's sensors."""
