"""Policies that choose powers."""
