"""States that jump, or switch between regimes.

From the bottom up: `marks`, `landing`, `landings`, then `operator`, `envelope` and `levy`, and `state`.
"""
