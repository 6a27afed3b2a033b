"""The dashboard's way through the other features: from a question to a form, and from a result to the next.

It knows them only as a client would, by their routes, fields and forms' names.
"""
