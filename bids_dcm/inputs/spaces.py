"""Template spaces: which of them an atlas can be laid on."""

import re

# Templates of the adult brain that lie within a few millimetres of one another.
_ADULT_MNI = re.compile(
    r"MNI(152(N?Lin(6|2009[abc]?)?(A?sym)?)?|305|Colin27|NonLinear)?|IXI549Space", re.IGNORECASE
)


def is_adult_mni(space: str) -> bool:
    """Whether a space is known to be an adult MNI template, as MNIInfant is not."""
    return _ADULT_MNI.fullmatch(space) is not None


def with_cohort(space: str, cohort: str | None) -> str:
    """Name a template and its cohort in one label, as ``MNIInfant+1``."""
    return f"{space}+{cohort}" if cohort else space


def is_same_space(one: str, other: str) -> bool:
    """Whether two labels name one template and, where both name a cohort, one cohort."""
    template, _, cohort = one.casefold().partition("+")
    other_template, _, other_cohort = other.casefold().partition("+")
    cohorts = {label.lstrip("0") for label in (cohort, other_cohort) if label}
    return template == other_template and len(cohorts) <= 1
