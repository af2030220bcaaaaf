"""A failure probability across thresholds, and the limit to which it tends."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.analysis.daily.failure_bootstrap import resampled_probabilities
from fmado_dist.errors import DataWarning, InputError, MisfitWarning, warn
from fmado_dist.fitting.failure import Answer, Question, estimate_failure
from fmado_dist.fitting.limits import multiplier
from fmado_dist.fitting.margins.gpd import MIN_EXCEEDANCES

_HALVINGS = 3  # of the share of days above the threshold
_FEWEST_DAYS = 2 * MIN_EXCEEDANCES  # above a higher threshold, so that resamples have enough


@dataclass(frozen=True, kw_only=True)
class Ladder:
    """The answers at the quantile of `question`, first, and at others."""

    values: Floats
    days: Ints
    question: Question
    method: str
    answers: dict[float, Answer]

    @classmethod
    def of(
        cls, values: Floats, days: Ints, question: Question, method: str, answer: Answer
    ) -> Ladder:
        """Go up while the days suffice. If they never do, take one lower threshold."""
        ladder = cls(
            values=values,
            days=days,
            question=question,
            method=method,
            answers={question.quantile: answer},
        )
        share = 1 - question.quantile
        for halving in range(1, _HALVINGS + 1):
            higher = share / 2**halving
            if answer.days * higher < _FEWEST_DAYS or not ladder._add(higher, answer):
                break
        if len(ladder.answers) == 1 and share <= 0.25:
            ladder._add(2 * share, answer)
        return ladder

    def _add(self, share: float, near: Answer) -> bool:
        """Answer with this share of days above the threshold, and tell whether that worked."""
        quantile = round(1 - share, 12)
        try:
            self.answers[quantile] = self._answer(self.values, self.days, quantile, near)
        except InputError:
            return False
        return True

    def _answer(self, values: Floats, days: Ints, quantile: float, near: Answer) -> Answer:
        question = dataclasses.replace(self.question, quantile=quantile)
        return estimate_failure(values, days, question, self.method, near.optimum)

    @property
    def probabilities(self) -> dict[float, float]:
        """The estimates, by rising quantile."""
        return {quantile: self.answers[quantile].probability for quantile in sorted(self.answers)}

    @property
    def _weights(self) -> dict[float, float]:
        """The weights of the estimates in the line through the first two, at a quantile of 1."""
        first, *others = self.answers
        # The conditional model extrapolates by itself, to the return level.
        if not others or self.method == "conditional":
            return {first: 1.0}
        return {min(first, others[0]): -1.0, max(first, others[0]): 2.0}

    @property
    def extrapolated(self) -> float:
        """The limit, within [0, 1]."""
        terms = [weight * self.probabilities[q] for q, weight in self._weights.items()]
        return float(np.clip(sum(terms), 0, 1))

    def interval(self, resamples: int, confidence: float, seed: int) -> tuple[float, float]:
        """Return bootstrap limits of `extrapolated`, stretched to hold the plain estimate."""

        def limit_of(values: Floats, days: Ints) -> float:
            return sum(
                weight * self._answer(values, days, quantile, self.answers[quantile]).probability
                for quantile, weight in self._weights.items()
            )

        draws = resampled_probabilities(
            self.values, self.days, self.question, limit_of, resamples, seed
        )
        # Unlike percentiles, these limits hold with few resamples, which slow models need.
        reach = multiplier(draws.size - 1, confidence) * draws.std(ddof=1)
        lower, upper = np.clip(
            [self.extrapolated - reach, self.extrapolated + reach], 0, 1
        ).tolist()
        plain = self.answers[self.question.quantile].probability
        if self.method == "conditional":
            warn(
                "the interval of conditional is too narrow, since it leaves out the bias of the "
                "model: with dependent extremes it covers about 75%, and lies too low",
                MisfitWarning,
            )
        elif len(self.answers) == 1:
            warn(
                "no second threshold can be fitted, so the interval keeps the bias of this one",
                DataWarning,
            )
        if not lower <= plain <= upper:
            warn(
                f"{self.method} drifts with the threshold: its {plain:.3f} lies outside the limits "
                f"of the extrapolated {self.extrapolated:.3f}. Raise threshold_quantile",
                MisfitWarning,
            )
        return min(lower, plain), max(upper, plain)
