"""The four reproductions. Each has a NAME_study that simulates, and a NAME_findings whose
`reproduce` takes a function to show progress with, and any options that `OPTIONS` names.
"""
