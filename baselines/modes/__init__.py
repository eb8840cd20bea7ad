"""Policies that choose the APs' modes."""
