"""Policies that choose the APs that serve each UE."""
