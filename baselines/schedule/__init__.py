"""Policies that choose which UEs are served, and their weights."""
