"""Results for people and for disks: folders, the terminal, plots and the report.

Start at `folder` for files, and at `views` for words.
"""
