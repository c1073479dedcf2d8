//! The choice of an order by an information criterion.

use std::collections::BTreeMap;

/// Criteria that differ by less than this share of one parameter's penalty are a tie, which the lower order wins.
const TIE: f64 = 1e-3;

/// A criterion such as AIC (a penalty of 2) or BIC (the log of the number of observations).
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Criterion {
    /// What a parameter is charged, against twice the log-likelihood.
    pub penalty: f64,
}

impl Criterion {
    /// Lower is better.
    pub fn value(self, loglik: f64, parameter_count: usize) -> f64 {
        self.penalty * parameter_count as f64 - 2.0 * loglik
    }
}

/// The fits of several orders, and the best of them. The caller decides which order to try next.
#[derive(Debug, Clone)]
pub struct Selection<T> {
    criterion: Criterion,
    fits: BTreeMap<usize, T>,
    /// The best order, and its value of the criterion.
    best: Option<(usize, f64)>,
}

impl<T> Selection<T> {
    pub fn new(criterion: Criterion) -> Self {
        Self { criterion, fits: BTreeMap::new(), best: None }
    }

    /// Adds the fit of an order that has not been tried, and says whether it is the best so far.
    pub fn offer(&mut self, order: usize, loglik: f64, parameter_count: usize, fit: T) -> bool {
        let value = self.criterion.value(loglik, parameter_count);
        let is_best = self.best.is_none_or(|(best, least)| {
            value < least + if order < best { TIE } else { -TIE } * self.criterion.penalty
        });
        if is_best {
            self.best = Some((order, value));
        }
        self.fits.insert(order, fit);
        is_best
    }

    /// The best order so far, or zero before the first offer.
    pub fn best(&self) -> usize {
        self.best.map_or(0, |(order, _)| order)
    }

    /// The fits by their order.
    pub fn fits(&self) -> &BTreeMap<usize, T> {
        &self.fits
    }

    pub fn into_fits(self) -> BTreeMap<usize, T> {
        self.fits
    }

    /// How many orders above the best one have been tried in vain.
    pub fn misses(&self) -> usize {
        self.fits.range(self.best() + 1..).count()
    }

    /// The middle of the wider gap between the best order and its neighbours, while there is a gap.
    pub fn untried_neighbour(&self) -> Option<usize> {
        let best = self.best();
        let below = self.fits.range(..best).next_back().map_or(0, |(order, _)| best - order);
        let above = self.fits.range(best + 1..).next().map_or(0, |(order, _)| order - best);
        (below.max(above) > 1).then(|| if below >= above { best - below / 2 } else { best + above / 2 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bisection_finds_an_order_between_those_tried() {
        let mut selection = Selection::new(Criterion { penalty: 2.0 });
        // Each order up to 13 gains more than its parameter costs, and later ones gain nothing.
        let offer =
            |selection: &mut Selection<()>, n: usize| selection.offer(n, 3.0 * n.min(13) as f64, n, ());
        let news = [1, 5, 10, 20, 40].map(|order| offer(&mut selection, order));
        assert_eq!((news, selection.misses()), ([true, true, true, false, false], 2));
        while let Some(order) = selection.untried_neighbour() {
            offer(&mut selection, order);
        }
        assert_eq!(selection.best(), 13);
    }

    #[test]
    fn a_tie_goes_to_the_lower_order() {
        let mut selection = Selection::new(Criterion { penalty: 2.0 });
        let news =
            [(4, 0.0), (6, 1e-5), (2, -1e-5)].map(|(order, loglik)| selection.offer(order, loglik, 3, ()));
        assert_eq!((news, selection.best()), ([true, false, true], 2));
    }
}
