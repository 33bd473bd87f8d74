"""What a study hands to the output: for each verb, its typed summary and its result class.

Start at `result`.
"""
