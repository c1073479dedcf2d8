//! The choice of the order by an information criterion.

use std::collections::BTreeMap;

use super::fit::{FitInfo, Fitter};
use crate::Result;

const ORDERS: [usize; 18] = [1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 65, 80, 100];
/// The search ends after this many orders in a row that are no better.
const PATIENCE: usize = 3;
/// How many orders between the neighbours of the best one are tried.
const REFINEMENTS: usize = 4;

/// Fits rising orders up to `largest`, each from the one before too, and returns them all with the best order.
///
/// `penalty` is what the criterion charges for a parameter, against twice the log-likelihood.
pub fn select(
    fitter: &mut Fitter,
    penalty: f64,
    largest: usize,
) -> Result<(usize, BTreeMap<usize, FitInfo>)> {
    let mut fits: BTreeMap<usize, FitInfo> = BTreeMap::new();
    let criterion = |fit: &FitInfo| penalty * fit.parameter_count as f64 - 2.0 * fit.loglik;
    let mut best = 1;
    let mut compare = |order: usize, fits: &mut BTreeMap<usize, FitInfo>, best: &mut usize| -> Result<()> {
        let share = |count: usize| count as f64 / (ORDERS.len() + REFINEMENTS) as f64;
        fitter.progress = (share(fits.len()), share(fits.len() + 1));
        let fit = fitter.search(order, fits.range(..order).next_back().map(|(_, smaller)| &smaller.model))?;
        // A tie, as between mixtures that leave phases unused, goes to the lower order.
        let margin = if order < *best { -1e-3 } else { 1e-3 } * penalty;
        if fits.get(best).is_some_and(|other| criterion(&fit) < criterion(other) - margin) {
            *best = order;
        }
        fits.insert(order, fit);
        Ok(())
    };
    for order in ORDERS.into_iter().take_while(|&order| order <= largest.max(1)) {
        compare(order, &mut fits, &mut best)?;
        if fits.range(best + 1..).count() >= PATIENCE {
            break;
        }
    }
    for _ in 0..REFINEMENTS {
        let below = fits.range(..best).next_back().map_or(0, |(order, _)| best - order);
        let above = fits.range(best + 1..).next().map_or(0, |(order, _)| order - best);
        if below.max(above) <= 1 {
            break;
        }
        compare(if below >= above { best - below / 2 } else { best + above / 2 }, &mut fits, &mut best)?;
    }
    Ok((best, fits))
}
