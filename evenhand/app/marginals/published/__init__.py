"""A published table in three stages: its `grid` as written, a `layout` of roles, and tidy `counts`.

`guess` proposes the layout where a request gives none, and `stages` runs the three in order.
"""
