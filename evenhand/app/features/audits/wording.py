"""Phrases that the warnings and the pages of audits share."""

from collections.abc import Sequence


def joined(names: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)


def ratio_text(ratio: float) -> str:
    """To three places, and never rounded up to four fifths from under it."""
    return "0.799" if 0.799 < ratio < 0.8 - 1e-12 else f"{ratio:.3f}" if ratio < 1e6 else "∞"


def interval_text(interval: Sequence[float]) -> str:
    return " to ".join(map(ratio_text, interval))


def p_figure(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def p_text(value: float) -> str:
    return f"p {p_figure(value)}" if value < 0.001 else f"p = {p_figure(value)}"


def significance_text(p_value: float, corrected: float, alpha: float) -> str:
    text = f"{'' if p_value < alpha else 'not '}statistically significant ({p_text(p_value)})"
    return (
        f"{text}, though not once the number of groups is allowed for"
        if p_value < alpha <= corrected
        else text
    )
