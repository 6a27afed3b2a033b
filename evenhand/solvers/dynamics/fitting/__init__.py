"""Convex solves for one given form of model, under any objective."""
