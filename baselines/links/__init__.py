"""Policies that choose links."""
