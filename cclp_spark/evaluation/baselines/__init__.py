"""The methods that the product is compared with, as array code that runs inside Spark tasks.

A graph is a symmetric CSR matrix of ones. Scores come as a dense matrix of a few queries x every item.
"""
