"""A user's own policy: loading it, finding how it was trained, and playing it.

`policy.py` is the way in. Nothing here is a sandbox: it guards against mistakes, not against fraud.
"""
