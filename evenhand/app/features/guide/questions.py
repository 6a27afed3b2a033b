"""The home page's questions. Each asks what a person has or knows, never which tool they want."""

from evenhand.app.pages.site import Answer, Question

_KNOWN = "What do you know of people's groups?"
_TABLES = "Nobody's, but I have published tables"
_SURVEY = "Nobody's, but I have a survey"
_STORED = "Nobody's, and my tables or survey are stored here"
_TABLES_HINT = "Counts of each group by age, region or the like, from a statistical office."
_SURVEY_HINT = "Other people's rows, with their groups and some of the columns that yours have."

QUESTIONS = [
    Question(
        "fair",
        "Is it fair?",
        "Audit decisions, scores or pay, whatever you know of people's groups.",
        {
            _KNOWN: [
                Answer("Everyone's", "A column gives each person's group, such as their sex.", "audit"),
                Answer(
                    "Some people's",
                    "The column is often blank. Those who answered may not be like the rest, so you get an "
                    "answer for everyone too.",
                    "audit",
                ),
                Answer(_TABLES, _TABLES_HINT, "census"),
                Answer(_SURVEY, _SURVEY_HINT, "survey"),
                Answer(_STORED, "Audit more rows by them.", "blind-audit"),
                Answer(
                    "Nobody's, but I have their surnames",
                    "With a table of surnames by group, and one of places if you have it.",
                    "surnames",
                ),
                Answer(
                    "Each person's chances",
                    "A column for each group, such as BISG gives from surnames and addresses.",
                    "probabilities",
                ),
            ],
            "Or is it one of these?": [
                Answer(
                    "A pay gap",
                    "Or any amount, such as a price or a wait, with groups known.",
                    "outcome-audit",
                ),
                Answer(
                    "New York's Local Law 144", "A hiring tool's bias audit, to publish.", "local-law-144"
                ),
            ],
        },
    ),
    Question(
        "remedy",
        "Make it fair",
        "Change who is selected, or repair a score. You see the price first.",
        {
            f"To change who is selected: {_KNOWN.lower()}": [
                Answer(
                    "Everyone's, or some people's",
                    "Make a rule that is checked on those people, and reads nobody's group to decide.",
                    "rule",
                ),
                Answer(_TABLES, f"{_TABLES_HINT} An audit comes first, and leads to the rule.", "census"),
                Answer(_SURVEY, f"{_SURVEY_HINT} An audit comes first.", "survey"),
                Answer(_STORED, "Make a rule by them.", "rule"),
            ],
            "To repair a score or another column: what do you have?": [
                Answer(
                    "Rows to repair, and stored tables of their other columns",
                    "Those columns steer the repair, which keeps the most of people's order.",
                    "steer",
                ),
                Answer("Rows with groups", "The repair that they give then needs no group.", "repair"),
                Answer("One published table of that column", "Type it, paste it or upload it.", "marginals"),
                Answer(
                    "Rows with groups and true outcomes", "Fit a new score that errs evenly.", "postprocess"
                ),
            ],
        },
    ),
    Question(
        "watch",
        "Keep it fair",
        "Watch decisions as they are made, and be alerted when a group falls behind.",
        {
            _KNOWN: [
                Answer("Each batch will have them", "Start from a table like your batches.", "monitor"),
                Answer(_STORED, "Groups are estimated in each batch.", "monitor"),
                Answer(_TABLES, f"{_TABLES_HINT} An audit comes first, and leads to the monitor.", "census"),
            ]
        },
    ),
    Question(
        "forecast",
        "Forecast",
        "Forecast a series so that no group is served badly.",
        {"What do you have?": [Answer("Values over time", "With a column of groups.", "forecast")]},
    ),
]
