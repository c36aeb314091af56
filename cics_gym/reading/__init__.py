"""Reading what users have saved. `files` turns bytes into cells, and `tables` works out what the cells mean.

The result is plain data, of which `model` makes instances and cases.
"""
