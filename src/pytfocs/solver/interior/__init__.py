"""An interior-point method for problems that can be stated as a cone program with a stored matrix.

It imports SciPy's linear algebra, so it is itself imported only once a problem needs it.
"""
