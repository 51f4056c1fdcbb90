"""A distribution as a change of variables y -> x, a log weight and a decay.

The source modules turn a user's object into `Density` records, which are cut into smooth
`Piece`s and combined in a `Measure`. Code in this layer leaves overflow and NaN to its own
checks, so the front doors run it with NumPy's floating-point warnings off.
"""
