from evenhand.app.feature import Feature
from evenhand.app.features.postprocessors import page, samples
from evenhand.app.features.postprocessors.prepare import prepare
from evenhand.app.features.postprocessors.request import PostprocessorRequest
from evenhand.app.features.postprocessors.result import PostprocessorResult
from evenhand.app.features.postprocessors.routes import router
from evenhand.app.features.postprocessors.run import run
from evenhand.app.jobs.kind import JobKind

FEATURE = Feature(
    "Post-processors",
    "Fit a score that serves the worst-served group best, and apply it to new rows.",
    kinds=[
        JobKind(
            "postprocessors",
            "post-processor",
            PostprocessorRequest,
            PostprocessorResult,
            prepare,
            run,
            samples.POSTPROCESSORS,
        )
    ],
    routers=[router],
    views={"postprocessors": page.VIEW},
    forms=[page.FORM],
)
