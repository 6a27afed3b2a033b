from evenhand.app.feature import Feature
from evenhand.app.features.guide.questions import QUESTIONS
from evenhand.app.features.guide.steps import next_steps

FEATURE = Feature("Guide", "The dashboard's questions and next steps.", questions=QUESTIONS, guide=next_steps)
