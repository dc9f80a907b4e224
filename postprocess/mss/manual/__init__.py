"""Draws the pictures of the manual, and writes its gallery, from runs of the program."""
