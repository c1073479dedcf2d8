//! Gaussian elimination of a Markov chain without a subtraction (GTH: Grassmann, Taksar and Heyman, "Regenerative
//! analysis and steady state distributions for Markov chains"), and the systems that it solves.
//!
//! A pivot is the sum of the rates out of its state, never a difference. So every result has a small relative
//! error, however stiff the chain is.
//!
//! A chain is a matrix with the columns `[jumps | exits | rewards]`, as rates or as probabilities: a square whose
//! diagonal is ignored, then the ways out, then anything that accrues.

use ndarray::{ArrayView1, ArrayView2, ArrayViewMut2, Axis, s};

use crate::numeric::dense::{Matrix, Vector, add_product, flush};
use crate::numeric::simd::vectorized;
use crate::numeric::{dot, sum};
use crate::{Control, Error, Result, ensure};

/// The states that are eliminated one by one, before a matrix product passes their effect on to the rest.
fn panel_size(states: usize) -> usize {
    if states <= 512 { 12 } else { 48 }
}

/// The rows of a matrix whose rows are contiguous.
fn rows_of<'a>(matrix: &'a mut ArrayViewMut2<f64>) -> Vec<&'a mut [f64]> {
    matrix.rows_mut().into_iter().filter_map(|row| row.into_slice()).collect()
}

#[inline(always)]
fn add_scaled(sum: &mut [f64], factor: f64, term: &[f64]) {
    if factor != 0.0 {
        sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += factor * term);
    }
}

/// Eliminates the states in order, and returns how many: it stops at one that has no way onward.
///
/// The row of an eliminated state then holds its rates into earlier states, its total rate onward on the diagonal,
/// and everything to the right divided by that rate.
fn eliminate(mut chain: ArrayViewMut2<f64>, exits: usize, control: &Control) -> Result<usize> {
    let (states, size) = (chain.nrows(), panel_size(chain.nrows()));
    for start in (0..states).step_by(size) {
        let end = (start + size).min(states);
        let (mut panel, mut below) = chain.slice_mut(s![start.., start..]).split_at(Axis(0), end - start);
        let (mut rows, mut later) = (rows_of(&mut panel), rows_of(&mut below));
        let done = vectorized(
            #[inline(always)]
            || eliminate_panel(&mut rows, &mut later, states + exits - start),
        );
        if start + done < end {
            return Ok(start + done);
        }
        if end < states {
            control.check()?;
            let (inflows, rest) = below.split_at(Axis(1), end - start);
            add_product(rest, inflows.view(), panel.slice(s![.., end - start..]), control)?;
        }
    }
    Ok(states)
}

/// Eliminates the states of `rows`, whose first `ways` columns are rates, and returns how many had a way onward. Of the
/// `later` rows it changes only the rates into these states.
#[inline(always)]
fn eliminate_panel(rows: &mut [&mut [f64]], later: &mut [&mut [f64]], ways: usize) -> usize {
    let size = rows.len();
    for k in 0..size {
        let (done, rest) = rows.split_at_mut(k + 1);
        let pivot = sum(&done[k][k + 1..ways]);
        if pivot < f64::MIN_POSITIVE {
            return k;
        }
        done[k][k] = pivot;
        let onward = &mut done[k][k + 1..];
        onward.iter_mut().for_each(|entry| *entry = flush(*entry / pivot));
        for row in rest {
            let inflow = row[k];
            add_scaled(&mut row[k + 1..], inflow, onward);
        }
        for row in later.iter_mut() {
            let inflow = flush(row[k]);
            row[k] = inflow;
            add_scaled(&mut row[k + 1..size], inflow, &onward[..size - k - 1]);
        }
    }
    size
}

fn eliminate_all(chain: ArrayViewMut2<f64>, exits: usize, control: &Control) -> Result<()> {
    let states = chain.nrows();
    ensure!(
        eliminate(chain, exits, control)? == states,
        "the model has a state that is never left, or whose rates are too far apart to compute with"
    );
    Ok(())
}

/// Solves an absorbing chain in place. Afterwards the `exits` columns hold the probability of leaving by each, and
/// the rewards their expected totals.
pub fn absorb(mut chain: ArrayViewMut2<f64>, exits: usize, control: &Control) -> Result<()> {
    if chain.stride_of(Axis(1)) != 1 && !chain.is_standard_layout() {
        let mut copy = chain.as_standard_layout().into_owned();
        return absorb(copy.view_mut(), exits, control).map(|()| chain.assign(&copy));
    }
    eliminate_all(chain.view_mut(), exits, control)?;
    let (states, size) = (chain.nrows(), panel_size(chain.nrows()));
    let (shares, mut results) = chain.split_at(Axis(1), states);
    for start in (0..states).step_by(size).rev() {
        let end = (start + size).min(states);
        let (mut panel, solved) = results.slice_mut(s![start.., ..]).split_at(Axis(0), end - start);
        if end < states {
            control.check()?;
            add_product(panel.view_mut(), shares.slice(s![start..end, end..]), solved.view(), control)?;
        }
        let mut rows = rows_of(&mut panel);
        vectorized(
            #[inline(always)]
            || {
                while let Some(last) = rows.pop() {
                    last.iter_mut().for_each(|entry| *entry = flush(*entry));
                    let state = start + rows.len();
                    for (row, from) in rows.iter_mut().zip(start..) {
                        add_scaled(row, shares[[from, state]], last);
                    }
                }
            },
        );
    }
    Ok(())
}

/// The expected visits to each state, or times in it, before a chain leaves by `outflow`.
pub fn visits(jumps: ArrayView2<f64>, outflow: ArrayView1<f64>, control: &Control) -> Result<Matrix> {
    let states = jumps.nrows();
    let mut chain = Matrix::zeros((states, 2 * states + 1));
    chain.slice_mut(s![.., ..states]).assign(&jumps);
    chain.column_mut(states).assign(&outflow);
    chain.slice_mut(s![.., states + 1..]).diag_mut().fill(1.0);
    absorb(chain.view_mut(), 1, control)?;
    Ok(chain.slice_move(s![.., states + 1..]))
}

/// An absorbing chain, eliminated once so that the expected times from any start cost a substitution.
pub struct Factors(Matrix);

impl Factors {
    /// `chain` has one exit and no rewards.
    pub fn new(mut chain: Matrix, control: &Control) -> Result<Self> {
        eliminate_all(chain.view_mut(), 1, control)?;
        Ok(Self(chain))
    }

    /// Replaces a column of rewards for each unit of time in a state by their expected total from each state.
    pub fn accrue(&self, vector: &mut [f64]) {
        let rows = self.0.as_slice().unwrap_or_default().chunks(self.0.ncols()).enumerate();
        for (k, row) in rows.clone() {
            vector[k] = (vector[k] + dot(&vector[..k], row)) / row[k];
        }
        for (k, row) in rows.rev() {
            vector[k] += dot(&vector[k + 1..], &row[k + 1..]);
        }
    }

    /// Replaces a row vector of starts by its expected time in each state.
    pub fn occupation(&self, vector: &mut [f64]) {
        let rows = self.0.as_slice().unwrap_or_default().chunks(self.0.ncols()).enumerate();
        for (k, row) in rows.clone() {
            let entering = vector[k];
            add_scaled(&mut vector[k + 1..], entering, &row[k + 1..]);
        }
        for (k, row) in rows.rev() {
            vector[k] /= row[k];
            let time = vector[k];
            add_scaled(&mut vector[..k], time, row);
        }
    }
}

/// Solves Poisson's equation `-Q u = reward` for the generator `Q` with these row-major `rates`, with `u` zero in
/// the state `reference`. Every state must lead there, and the likeliest state is the most accurate choice.
pub fn potential(rates: &[f64], reward: &[f64], reference: usize, control: &Control) -> Result<Vec<f64>> {
    let order = reward.len();
    // The reference comes last, where its column is the exit.
    let state = |place: usize| (reference + 1 + place) % order;
    let mut chain = Matrix::from_shape_fn((order - 1, order + 1), |(from, to)| {
        if to == order { reward[state(from)] } else { rates[state(from) * order + state(to)] }
    });
    absorb(chain.view_mut(), 1, control)?;
    let mut potential = vec![0.0; order];
    chain.column(order).indexed_iter().for_each(|(place, total)| potential[state(place)] = *total);
    Ok(potential)
}

/// The stationary law of the chain with these row-major `rates`.
///
/// Transient states get zero. A chain with several closed classes is refused.
pub fn stationary(rates: &[f64], order: usize, control: &Control) -> Result<Vec<f64>> {
    let law = of_first_class(rates.to_vec(), order, control)?;
    let mut leads_there: Vec<bool> = law.iter().map(|&p| p > 0.0).collect();
    let mut pending: Vec<usize> = (0..order).filter(|&state| leads_there[state]).collect();
    let member = pending.first().copied().unwrap_or(0);
    while let Some(to) = pending.pop() {
        for from in 0..order {
            if rates[from * order + to] > 0.0 && !std::mem::replace(&mut leads_there[from], true) {
                pending.push(from);
            }
        }
    }
    match leads_there.iter().position(|leads| !leads) {
        None => Ok(law),
        Some(other) => Err(Error::Invalid(format!(
            "the chain has no single stationary law, since states {member} and {other} cannot reach each other; \
             add a transition between them, or model each part on its own"
        ))),
    }
}

/// The stationary law of a square chain that is known to have one closed class.
pub fn stationary_of(chain: Matrix, control: &Control) -> Result<Vector> {
    Ok(of_first_class(chain.iter().copied().collect(), chain.nrows(), control)?.into())
}

/// The stationary law of the closed class whose last state comes first.
pub fn of_first_class(mut rates: Vec<f64>, order: usize, control: &Control) -> Result<Vec<f64>> {
    let chain = ArrayViewMut2::from_shape((order, order), &mut rates[..]);
    let last = eliminate(chain.map_err(|_| Error::Invalid("the chain is not square".into()))?, 0, control)?;
    let mut law = vec![0.0; order];
    law[last] = 1.0;
    for state in (0..last).rev() {
        let inflow: f64 = (state + 1..=last).map(|from| law[from] * rates[from * order + state]).sum();
        let outflow = rates[state * order + state];
        // Normalizing at every step keeps the ratios of a stiff chain within range.
        law.iter_mut().for_each(|p| *p *= outflow / (inflow + outflow));
        law[state] = inflow / (inflow + outflow);
    }
    Ok(law)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stiff_birth_and_death_chain_keeps_its_relative_accuracy() {
        let law =
            stationary(&[0.0, 1e-90, 0.0, 1.0, 0.0, 1e-90, 0.0, 1.0, 0.0], 3, &Control::serial()).unwrap();
        for (p, expected) in law.iter().zip([1.0, 1e-90, 1e-180]) {
            assert!((p / expected - 1.0).abs() < 1e-14);
        }
    }

    #[test]
    fn transient_states_get_zero() {
        let law = stationary(&[0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 3.0, 0.0], 3, &Control::serial()).unwrap();
        assert_eq!(law, [0.0, 0.75, 0.25]);
    }

    #[test]
    fn two_closed_classes_are_refused() {
        assert!(stationary(&[0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 3, &Control::serial()).is_err());
    }

    #[test]
    fn gamblers_ruin_keeps_tiny_probabilities() {
        let (states, odds) = (301, 1.9f64);
        let mut chain = Matrix::zeros((states, states + 2));
        for state in 0..states {
            chain[[state, if state == 0 { states + 1 } else { state - 1 }]] = odds;
            chain[[state, state + 1]] = 1.0;
        }
        absorb(chain.view_mut(), 2, &Control::serial()).unwrap();
        for state in 0..states {
            let exact = (odds.powi(state as i32 + 1) - 1.0) / (odds.powi(states as i32 + 1) - 1.0);
            assert!((chain[[state, states]] / exact - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn every_solution_satisfies_its_equations_at_the_edges_of_a_panel() {
        let control = Control::serial();
        for order in [1, 2, 11, 12, 13, 25, 513] {
            let rate =
                |(i, j): (usize, usize)| if i == j { 0.0 } else { ((7 * i + 3 * j * j) % 11) as f64 + 0.1 };
            let chain = Matrix::from_shape_fn((order, order + 1), rate);
            let jumps = chain.slice(s![.., ..order]).to_owned();
            let generator = &jumps - &Matrix::from_diag(&jumps.sum_axis(Axis(1)));
            let is_zero = |residual: Vector| residual.iter().all(|entry| entry.abs() < 1e-9);

            let law = stationary_of(jumps.clone(), &control).unwrap();
            assert!(is_zero(law.dot(&generator)) && (law.sum() - 1.0).abs() < 1e-13);

            let gains = Vector::from_shape_fn(order, |i| (i % 3) as f64);
            let reward = &gains - law.dot(&gains);
            let rates = jumps.as_slice().unwrap();
            let potential = Vector::from(potential(rates, &reward.to_vec(), order / 2, &control).unwrap());
            assert!(is_zero(generator.dot(&potential) + &reward) && potential[order / 2] == 0.0);

            let mut times = gains.to_vec();
            let (factors, mut totals) = (Factors::new(chain.clone(), &control).unwrap(), gains.to_vec());
            factors.occupation(&mut times);
            factors.accrue(&mut totals);
            let totals = Vector::from(totals);
            assert!(is_zero(generator.dot(&totals) - &totals * &chain.column(order) + &gains));
            let times = Vector::from(times);
            assert!(is_zero(times.dot(&generator) - &times * &chain.column(order) + &gains));
            assert!(is_zero(
                gains.dot(&visits(jumps.view(), chain.column(order), &control).unwrap()) - times
            ));
        }
    }
}
