"""Scoring policies on the same drops, with statistics, tables and plots."""
