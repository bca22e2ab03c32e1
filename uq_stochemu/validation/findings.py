"""A finding, and the three verdicts."""

from dataclasses import dataclass

TRUST, CAUTION, DISTRUST = VERDICTS = ("trust", "caution", "distrust")


@dataclass(frozen=True)
class Finding:
    """Something that the checks showed, in words, and the verdict that it alone would give."""

    verdict: str
    text: str


def worst(findings: list[Finding]) -> str:
    return max((finding.verdict for finding in findings), key=VERDICTS.index, default=TRUST)
