"""Hot loops, which are interpreted or compiled by numba as the job warrants, and the types and tables they share."""
