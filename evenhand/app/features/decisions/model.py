# SHIM: import from evenhand.models.rules.rule
from evenhand.models.model import require_keys as require_keys
from evenhand.models.rules.rule import DECISION_COLUMN as DECISION_COLUMN
from evenhand.models.rules.rule import StoredRule as StoredRule
from evenhand.models.rules.rule import tie_draws as tie_draws
