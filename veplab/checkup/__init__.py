"""Tries each part of veplab on a machine that it has never met."""
