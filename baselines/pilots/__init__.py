"""Policies that choose pilots."""
