"""The likelihoods' fast paths: the only code that works in explicit single-precision vectors.

Nothing here defines a model. The tests hold each kernel to a plain formula.
"""
