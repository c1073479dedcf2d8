//! Nodes that stay put while the rows move.
//!
//! Every step of the coefficients moves every row along the baseline's axis of time. The E-step would need them sorted
//! anew, and would sum a long series for each. So it runs on a fixed lattice of panels in log time instead, and a row
//! takes its value from the polynomial through its panel's nodes. The transpose of that interpolation hands the rows'
//! derivatives to the nodes, so the gradient is exactly that of the interpolated likelihood.

use std::f64::consts::PI;
use std::sync::LazyLock;

/// The degree of a panel's polynomial.
const DEGREE: usize = 7;
/// One number for each power of the place in a panel, which runs from -1 to 1.
pub type Powers = [f64; DEGREE + 1];

/// Chebyshev's extreme points. Neighbours share an end, which keeps the function continuous.
static PLACES: LazyLock<Powers> =
    LazyLock::new(|| std::array::from_fn(|node| -(PI * node as f64 / DEGREE as f64).cos()));

/// Lagrange's polynomial of each node.
static BASIS: LazyLock<[Powers; DEGREE + 1]> = LazyLock::new(|| {
    PLACES.map(|own| {
        let one: Powers = std::array::from_fn(|power| f64::from(power == 0));
        PLACES.iter().filter(|&&other| other != own).fold(one, |product, other| {
            let lower = |power: usize| if power == 0 { 0.0 } else { product[power - 1] };
            std::array::from_fn(|power| (lower(power) - other * product[power]) / (own - other))
        })
    })
});

/// The panels of a lattice that cover some range of log times.
#[derive(Debug, Clone, Copy)]
pub struct Grid {
    width: f64,
    inverse_width: f64,
    first: f64,
    pub panels: usize,
}

impl Grid {
    /// There are no panels if `low > high`.
    pub fn covering(low: f64, high: f64, width: f64) -> Self {
        let (first, last) = ((low / width).floor(), (high / width).floor());
        Self { width, inverse_width: 1.0 / width, first, panels: (last - first + 1.0) as usize }
    }

    /// The times of the nodes, in rising order.
    pub fn times(&self) -> Vec<f64> {
        let count = if self.panels == 0 { 0 } else { self.panels * DEGREE + 1 };
        let place = |node: usize| (node / DEGREE) as f64 + 0.5 * (1.0 + PLACES[node % DEGREE]);
        (0..count).map(|node| ((self.first + place(node)) * self.width).exp()).collect()
    }

    /// The polynomial of each panel, through the `values` at the nodes.
    pub fn polynomials(&self, values: &[f64]) -> Vec<Powers> {
        let polynomial = |values: &[f64]| {
            // Without their common part, the values lose fewer digits to the basis.
            let mut sum: Powers = std::array::from_fn(|power| if power == 0 { values[0] } else { 0.0 });
            for (value, basis) in values.iter().zip(BASIS.iter()) {
                sum = std::array::from_fn(|power| sum[power] + (value - values[0]) * basis[power]);
            }
            sum
        };
        values.windows(DEGREE + 1).step_by(DEGREE).map(polynomial).collect()
    }

    #[inline(always)]
    fn locate(&self, log_time: f64) -> (usize, f64) {
        let position = log_time * self.inverse_width - self.first;
        let panel = (position as i32).clamp(0, self.panels as i32 - 1);
        (panel as usize, 2.0 * (position - f64::from(panel)) - 1.0)
    }

    /// The value at a log time, and its derivative.
    #[inline(always)]
    pub fn interpolate(&self, polynomials: &[Powers], log_time: f64) -> (f64, f64) {
        let (panel, x) = self.locate(log_time);
        let (c, square) = (&polynomials[panel], x * x);
        let (mut value, mut slope) = (0.0, 0.0);
        for power in (0..DEGREE).step_by(2).rev() {
            let next = if power + 2 <= DEGREE { (power + 2) as f64 * c[power + 2] } else { 0.0 };
            value = value * square + (c[power] + c[power + 1] * x);
            slope = slope * square + ((power + 1) as f64 * c[power + 1] + next * x);
        }
        (value, 2.0 * self.inverse_width * slope)
    }

    /// Adds a `weight` at a log time to the `moments` of its panel.
    #[inline(always)]
    pub fn add_moments(&self, moments: &mut [Powers], log_time: f64, weight: f64) {
        let (panel, x) = self.locate(log_time);
        let mut terms = [weight, weight * x];
        for pair in moments[panel].as_chunks_mut::<2>().0 {
            *pair = [pair[0] + terms[0], pair[1] + terms[1]];
            terms = terms.map(|term| term * (x * x));
        }
    }

    /// Adds to the `weights` of the nodes what gives these `moments`.
    pub fn add_weights(&self, moments: &[Powers], weights: &mut [f64]) {
        for (panel, moments) in moments.iter().enumerate() {
            for (weight, basis) in weights[panel * DEGREE..].iter_mut().zip(BASIS.iter()) {
                *weight += basis.iter().zip(moments).map(|(b, moment)| b * moment).sum::<f64>();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smooth_function_is_read_and_summed() {
        let grid = Grid::covering(-2.1, 1.7, 0.3);
        let values: Vec<f64> = grid.times().iter().map(|time| 2.0 * time.ln() - time).collect();
        let (polynomials, mut moments) = (grid.polynomials(&values), vec![Powers::default(); grid.panels]);
        let mut sum = 0.0;
        for log_time in (0..=38).map(|i| -2.1 + 0.1 * f64::from(i)) {
            let (value, slope) = grid.interpolate(&polynomials, log_time);
            assert!((value - (2.0 * log_time - log_time.exp())).abs() < 1e-11);
            assert!((slope - (2.0 - log_time.exp())).abs() < 1e-9);
            grid.add_moments(&mut moments, log_time, 3.0 + log_time);
            sum += (3.0 + log_time) * value;
        }
        let mut weights = vec![0.0; values.len()];
        grid.add_weights(&moments, &mut weights);
        assert!((weights.iter().zip(values).map(|(w, value)| w * value).sum::<f64>() - sum).abs() < 1e-10);
    }
}
