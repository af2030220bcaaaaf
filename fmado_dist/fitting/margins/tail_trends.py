"""A generalised Pareto tail whose scale, and whose rate, follow covariates in time.

A point has the coefficients of the rate's logit first, and then those of `in_time.Design`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq
from scipy.special import expit, gammainc, logit

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.fitting.limits import multiplier
from fmado_dist.fitting.margins.climbing import climb, profile_limits
from fmado_dist.fitting.margins.gpd import NoTailError, Tail
from fmado_dist.fitting.margins.in_time import Design, summed_over_time
from fmado_dist.fitting.margins.likelihood import Curves, Terms, gumbel_terms, pareto_terms_at
from fmado_dist.fitting.margins.tail_levels import TailErrors
from fmado_dist.models.gev import shaped, unshaped


@dataclass(frozen=True, kw_only=True)
class TailInTime:
    """The observed days of one site. `matrix` is the design's, of the scale and the shape."""

    tail: Tail  # the fit without covariates
    design: Design
    matrix: Floats
    values: Floats

    @property
    def exceeds(self) -> Bools:
        return self.values > self.tail.threshold

    @property
    def of_rate(self) -> int:
        """The number of the rate's coefficients."""
        return self.design.size - 1

    def _rate_columns(self, matrix: Floats) -> Floats:
        return matrix[0, :, :-1]  # the scale's slopes and its mean

    def _excess_terms(self, point: Floats) -> tuple[Terms, Floats]:
        """Return the terms of the excesses at each row of `point`, and the shape."""
        excesses = self.tail.excesses
        log_scale, shape = self.design.parameters(self.matrix[:, self.exceeds], point)
        terms = pareto_terms_at(excesses.standard, log_scale, shape, excesses.step)
        return self.design.in_linear_terms(terms, log_scale), shape

    def of_excesses(self, rows: Ints, point: Floats) -> Curves:
        """Return the log-likelihood of the excesses, at points without the rate."""
        terms, shape = self._excess_terms(point)
        return summed_over_time(terms, self.matrix[:, self.exceeds], shape)

    def of_rates(self, rows: Ints, point: Floats) -> Curves:
        """Return the log-likelihood of which days exceed, at points of the rate alone."""
        columns = self._rate_columns(self.matrix)
        logits = point @ columns.T
        rates = expit(logits)
        loglik = logits @ self.exceeds - np.logaddexp(0, logits).sum(axis=1)
        information = (columns.T * (rates * (1 - rates))[:, None]) @ columns
        return Curves(loglik, (self.exceeds - rates) @ columns, information)

    def curves(self, rows: Ints, point: Floats) -> Curves:
        """Return the whole log-likelihood."""
        rate = self.of_rates(rows, point[:, : self.of_rate])
        excess = self.of_excesses(rows, point[:, self.of_rate :])
        information = map(block_diag, rate.information, excess.information)
        gradient = np.hstack([rate.gradient, excess.gradient])
        return Curves(rate.loglik + excess.loglik, gradient, np.array(list(information)))

    def fit(self, name: str) -> tuple[Floats, float]:
        """Return the best point, and the log-likelihood of the excesses there."""
        log_scale, shape = self.tail.point
        slopes = np.zeros(self.of_rate - 1)
        scale = log_scale if self.design.is_log_scale else np.exp(log_scale)
        of_rate, _, has_rate = climb(self.of_rates, np.append(slopes, logit(self.tail.rate))[None])
        of_law, curves, has_law = climb(self.of_excesses, np.append(slopes, [scale, shape])[None])
        if not (has_rate & has_law).item() or np.linalg.eigvalsh(curves.information).min() < 1e-6:
            raise NoTailError(f"the excesses of {name} have no fit with covariates", "no_maximum")
        loglik = curves.loglik.item() - self.tail.exceedances * np.log(self.tail.excesses.mean)
        return np.append(of_rate, of_law), loglik

    def gain_of_rate(self, point: Floats) -> float:
        """Return what the covariates add to the log-likelihood of which days exceed."""
        constant = np.append(np.zeros(self.of_rate - 1), logit(self.exceeds.mean()))
        both = self.of_rates(np.arange(2), np.stack([constant, point[: self.of_rate]]))
        return np.diff(both.loglik).item()

    def rates(self, point: Floats, matrix: Floats) -> Floats:
        """Return the chance of an exceedance at each time of `matrix`."""
        return expit(self._rate_columns(matrix) @ point[: self.of_rate])

    def index(self, point: Floats, kept: Bools | slice = slice(None)) -> float:
        """Return Ferro and Segers' extremal index, with the days between counted by their rates."""
        exceeds = self.exceeds[kept]
        rates = self.rates(point, self.matrix)[kept]
        # A season without exceedances then lengthens no wait.
        typical = np.average(rates, weights=rates)
        waited = np.where(exceeds, 0.0, rates / typical)
        waits = np.diff(np.cumsum(waited)[exceeds])
        quadratic = np.sum(waits * (waits - 1))
        return min(1.0, 2 * waits.sum() ** 2 / (waits.size * quadratic)) if quadratic > 0 else 1.0

    def index_of_years(self, point: Floats, years: list[Ints], index: float) -> float:
        """Do as `index_for_levels`, with the days of each full year."""
        rates = self.rates(point, self.matrix)
        log_scale, shape = self.design.parameters(self.matrix, point[None, self.of_rate :])[:, 0]
        total = 0.0
        for days in years:
            excess = (self.values[days].max() - self.tail.threshold) / self.tail.excesses.mean
            beyond = np.exp(-unshaped(shape[days], max(excess, 0) * np.exp(-log_scale[days])))
            # A year with no exceedance is past the threshold's value by an exponential's mean.
            total += -np.log1p(-rates[days] * beyond).sum() + (0 if excess > 0 else 1 / index)
        if 0.1 < gammainc(len(years), index * total) < 0.9:
            return index
        return min(1.0, len(years) / max(total, 1e-12))

    def errors(self, point: Floats, block: Ints | None) -> TailErrors:
        """Return the errors of independent days, or else leave out one `block` at a time."""
        whole = self.curves(np.zeros(1, dtype=int), point[None]).information[0]
        independent = np.linalg.inv(whole)
        if block is None:
            return TailErrors(independent)
        columns = self._rate_columns(self.matrix)
        rates = self.rates(point, self.matrix)
        terms, shape = self._excess_terms(point[None, self.of_rate :])
        changes = []
        for label in np.unique(block):
            inside = block == label
            own = inside[self.exceeds]
            of_own = Terms(*(one[..., own] for one in terms))
            excess = summed_over_time(of_own, self.matrix[:, self.exceeds & inside], shape)
            weighted = columns[inside].T * (rates * (1 - rates))[inside]
            rest = whole - block_diag(weighted @ columns[inside], excess.information[0])
            score = np.append((self.exceeds - rates)[inside] @ columns[inside], excess.gradient)
            change = -np.linalg.solve(rest if np.linalg.eigvalsh(rest)[0] > 0 else whole, score)
            change[self.of_rate - 1] += np.log(self.index(point, ~inside))
            changes.append(change)
        count = len(changes)
        centred = (changes - np.mean(changes, axis=0)).T * np.sqrt((count - 1) / count)
        return TailErrors(independent, centred, self.index(point))

    def level(
        self, point: Floats, matrix: Floats, clusters: float, gumbel: float
    ) -> tuple[float, Floats]:
        """Return the standardised excess z with Π F(z) = exp(−exp(−`gumbel`)), and its slopes.

        Each time of `matrix` stands for so many `clusters`. It is NaN below the threshold.
        """
        rates = self.rates(point, matrix)
        log_scale, shape = self.design.parameters(matrix, point[None, self.of_rate :])[:, 0]
        wanted = np.exp(-gumbel) / clusters

        def surplus(excess: float) -> float:
            beyond = np.exp(-unshaped(shape, excess * np.exp(-log_scale)))
            return -np.log1p(-rates * beyond).sum() - wanted

        with np.errstate(all="ignore"):
            rarity = np.log(2 * -np.log1p(-rates).sum() / wanted)
            highest = np.max(np.exp(log_scale) * shaped(shape, rarity))
            if not (np.isfinite(highest) and surplus(0) > 0 > surplus(highest)):
                return np.nan, np.full(point.size, np.nan)
            excess = brentq(surplus, 0, highest, xtol=1e-12)
            g, slopes, _ = gumbel_terms(np.full(rates.size, excess), 0.0, log_scale, shape)
            chances = np.nan_to_num(rates * np.exp(-g))
            weights = chances / (1 - chances)
            weighted = np.where(chances > 0, weights * slopes, 0)
        if not self.design.is_log_scale:
            weighted[1] *= np.exp(-log_scale)
        in_rate = -(weights * (1 - rates)) @ self._rate_columns(matrix)
        in_law = np.einsum("kt,ktp->p", weighted[1:], matrix)
        return excess, np.append(in_rate, in_law) / weighted[0].sum()

    def level_with_limits(
        self,
        point: Floats,
        errors: TailErrors | None,
        case: tuple[Floats, float, float],
        confidence: float,
    ) -> Floats:
        """Return the `level` of a `case`, its error and its limits, as `tail_levels` does."""
        excess, slopes = self.level(point, *case)
        error = lower = upper = np.nan
        if errors is not None and not np.isnan(excess):
            variance, ratio, degrees = errors.along(slopes[None])
            error = np.sqrt(variance.item())

            def levels(rows: Ints, points: Floats) -> tuple[Floats, Floats]:
                found = [self.level(one, *case) for one in points]
                return np.array([one for one, _ in found]), np.array([one for _, one in found])

            drop = ratio.item() * multiplier(degrees, confidence) ** 2 / 2
            both = np.tile(point, (2, 1))
            lower, upper = profile_limits(self.curves, levels, both, drop, np.array([-1.0, 1.0]))
        found = self.tail.excesses.mean * np.array([excess, error, lower, upper])
        found[[0, 2, 3]] += self.tail.threshold  # to all but the error
        return found
