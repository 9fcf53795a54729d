"""Tau-leaping. See docs/methods/leaping.md.

Events among common populations fire in bulk, and all others exactly, within one step. The step is
planned from the rates' slopes, and checked against bounds over the states that it may visit.
`phases` describes a step, and `in_lanes` takes the simplest steps for many replicates at once.
"""
