"""Bundled problem modules. Each is an ordinary module that a user could have written."""
