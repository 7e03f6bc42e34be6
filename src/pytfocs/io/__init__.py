"""Readers and writers of arrays, tables and images, for the command line."""
