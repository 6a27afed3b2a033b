"""What a rule from a sample says of itself."""

import numpy as np

from evenhand.app.features.decisions.applicants import Applicants
from evenhand.app.schema import Notice
from evenhand.models.tables.names import quoted
from evenhand.solvers.membership.assurance import Candidate
from evenhand.solvers.membership.sample_rules import FEWEST_KNOWN, KnownSample

_REVEALING = 0.9
_COSTLY, _WORTH_ASKING = 0.5, 0.1


def rests_on(known: int, people: int, gamma: float) -> str:
    like = "New people must be like these rows."
    if known == people:
        return f"The assurance is checked on the known groups of all {people:,} people. {like}"
    silent = (
        "Those asked must have been chosen at random, given the past decision, the score and the features."
        if gamma == 1
        else f"It allows a group's odds among the silent to be {gamma:g} times what known people suggest, "
        "for those selected in the past or for the rest."
    )
    return f"The assurance is checked on the known groups of {known:,} of {people:,} people. {silent} {like}"


def too_few_known(applicants: Applicants, sample: KnownSample, target: float) -> list[Notice]:
    few = [applicants.groups[at] for at in applicants.compared if sample.known_people[at] < FEWEST_KNOWN]
    cause = (
        f"The known rows of {quoted(few)} count for fewer than {FEWEST_KNOWN} people, so the rule does "
        "nothing for them. Ask more people, or leave them out with `groups` or `min_share`."
        if few
        else f"Almost nobody's group is known among {sample.unreached:.0%} of the rows, such as those "
        "who were not selected. Ask a random sample of everyone."
    )
    message = f"An impact ratio of {target:g} cannot be assured, since too few groups are known to check it."
    return [Notice(code="ratio_not_assured", message=message), Notice(code="too_few_known", message=cause)]


def advice(flipping: float | None, may_draw: bool, has_key: bool) -> str:
    if flipping is not None:
        return (
            f"It is assured if the silent differ from known people by at most gamma = {flipping:.2f}. If you "
            "chose at random whom to ask, set disclosure to sampled."
        )
    further = (
        " So might a key column." if may_draw and not has_key else "" if may_draw else " So might a lottery."
    )
    return f"More known groups, or leaving out the smallest groups, would raise that.{further}"


def uses_lottery(share: float, has_key: bool) -> Notice:
    message = (
        f"For {share:.0%} of people the decision is left to a draw, in which a higher score has better odds. "
        "No fixed rule could be assured from these rows at a like price. Set lottery to false to forbid it."
    )
    if not has_key:
        message += " With no key the draw follows the score and features, so a slight change redraws it."
    return Notice(code="uses_lottery", message=message)


def reveals_group(sample: KnownSample) -> list[Notice]:
    """By the out-of-fold R² of any one group."""
    known = sample.groups >= 0
    is_of = sample.groups[known, None] == np.arange(sample.steering.shape[1])
    errors = ((is_of - sample.steering[known]) ** 2).mean(axis=0)
    if (errors >= (1 - _REVEALING) * is_of.var(axis=0)).all():
        return []
    message = (
        "These features all but state a person's group, so deciding by them is much the same as reading it. "
        "Leave out any that is a copy of the group."
    )
    return [Notice(code="features_reveal_group", message=message)]


def score_reversed(share: float) -> Notice:
    message = (
        f"{share:.0%} of people would fare better under this rule with a worse score, since the score itself "
        "goes with the group. Set monotone to true to forbid that, at a higher price. Features that say "
        "more about the group would lessen both."
    )
    return Notice(code="score_reversed", message=message)


def price(
    sample: KnownSample, plain: Candidate, chosen: Candidate, trusting: Candidate | None, target: float
) -> list[Notice]:
    """`trusting` is the rule that would do if the known rows were a random sample."""
    gain = max(plain.mean_score - sample.mean_score, 1e-300)
    lost, found = (plain.mean_score - chosen.mean_score) / gain, []
    if lost > _COSTLY:
        message = (
            f"This rule gives up {lost:.0%} of what the score gains over selecting at random. More known "
            "groups, or features that say more about them, would lower that."
        )
        found.append(Notice(code="costly_rule", message=message))
    if trusting is not None and trusting.reached >= target:
        least = max(plain.mean_score - trusting.mean_score, 0) / gain
        if lost - least > _WORTH_ASKING:
            message = (
                f"Allowing for people having chosen whether to answer, the rule gives up {lost:.0%} of what "
                f"the score gains over chance. With a random sample of this size it would be {least:.0%}. If "
                "that is what you have, set disclosure to sampled."
            )
            found.append(Notice(code="costly_silence", message=message))
    return found
