"""Objects of numpy, sympy and python-control, as the plain data of a request. None of the three is imported."""
