from evenhand.app.jobs.kind import JobKind
from evenhand.app.postprocessors import samples
from evenhand.app.postprocessors.prepare import prepare
from evenhand.app.postprocessors.routes import router
from evenhand.app.postprocessors.schemas import PostprocessorRequest, PostprocessorResult
from evenhand.app.postprocessors.work import run
from evenhand.app.web.feature import Feature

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
)
