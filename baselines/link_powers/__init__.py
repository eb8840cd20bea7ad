"""Policies that choose a power for each link."""
