"""Scanners' and toolboxes' files in, and NIfTI out, for the command."""
