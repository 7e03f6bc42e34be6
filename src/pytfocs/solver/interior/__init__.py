"""An interior-point method for cone programs whose matrices are stored.

It imports SciPy's linear algebra, so it is itself imported only once a problem needs it.
"""
