"""Finding out what a user's policy uses besides its observations, which its answers alone cannot show.

`reach.py` lists the objects that its code can get at, with the help of `bytecode.py`. Among those, `generators.py`
watches the random generators, and `side_channels.py` the environments.
"""
