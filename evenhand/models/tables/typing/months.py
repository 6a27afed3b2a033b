"""The names of the months."""

MONTH_NAMES = (
    ("january", "janvier", "januar", "enero"),
    ("february", "février", "februar", "febrero"),
    ("march", "mars", "märz", "marzo"),
    ("april", "avril", "april", "abril"),
    ("may", "mai", "mai", "mayo"),
    ("june", "juin", "juni", "junio"),
    ("july", "juillet", "juli", "julio"),
    ("august", "août", "august", "agosto"),
    ("september", "septembre", "september", "septiembre"),
    ("october", "octobre", "oktober", "octubre"),
    ("november", "novembre", "november", "noviembre"),
    ("december", "décembre", "dezember", "diciembre"),
)
"""In English, French, German and Spanish."""
