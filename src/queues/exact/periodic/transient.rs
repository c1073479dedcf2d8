//! The law of an M/M/c+M queue over a time in which its arrival rate and its staff are constant, by uniformization.
//!
//! A server who goes off duty finishes its customer first. So a state is the number of such servers, the *overtime*,
//! and the *length*: the other customers present. With overtime, the length is at least the staff.

use std::cell::Cell;
use std::ops::Range;

use ndarray::s;

use crate::markov::poisson;
use crate::numeric::dense::Matrix;
use crate::{Control, Result, ensure};

/// The mean number of uniformized events in one step. More need fewer terms for each, but a wider window.
const EVENTS_PER_STEP: f64 = 400.0;
/// States and Poisson terms less likely than this are left out.
const NEGLIGIBLE: f64 = 1e-17;
/// The probability that one step may carry out of its window of lengths.
const MAX_OVERFLOW: f64 = 1e-14;
/// A law that changes by less than this in a whole step has reached its steady state.
const STEADY: f64 = 1e-12;
/// Added to every probability, to keep it clear of slow subnormal numbers.
const FLOOR: f64 = 1e-100;
/// The fixed cost of a term and of a step, in updates of one state.
const TERM_COST: f64 = 30.0;
const STEP_COST: f64 = 5_000.0;
/// The most states of one window.
const MAX_STATES: usize = 4_000_000;

/// Probabilities, or expected times, by overtime and by length from `first` on.
#[derive(Clone)]
pub struct Law {
    pub staff: usize,
    first: usize,
    mass: Matrix,
}

impl Law {
    pub fn zero(staff: usize) -> Self {
        Self { staff, first: 0, mass: Matrix::zeros((0, 0)) }
    }

    /// From the mass with so many in service and so many waiting. Those waiting take the free servers.
    pub fn of(staff: usize, states: impl Iterator<Item = (usize, usize, f64)> + Clone) -> Result<Self> {
        let placed = states
            .filter(|state| state.2 > 0.0)
            .map(|(busy, waiting, mass)| (busy.saturating_sub(staff), busy.min(staff) + waiting, mass));
        let widen = |(rows, first, end): (usize, usize, usize),
                     (overtime, length, _): (usize, usize, f64)| {
            (rows.max(overtime + 1), first.min(length), end.max(length + 1))
        };
        let (rows, first, end) = placed.clone().fold((0, usize::MAX, 0), widen);
        let mut law = Self::zero(staff).widened(rows, first.min(end)..end)?;
        placed.for_each(|(overtime, length, mass)| law.mass[[overtime, length - first]] += mass);
        Ok(law)
    }

    /// Each state as the number in service, the number waiting, and its mass.
    pub fn states(&self) -> impl Iterator<Item = (usize, usize, f64)> + Clone + '_ {
        self.mass.indexed_iter().map(|((overtime, column), &mass)| {
            let length = self.first + column;
            (overtime + length.min(self.staff), length.saturating_sub(self.staff), mass)
        })
    }

    pub fn total(&self) -> f64 {
        self.mass.sum()
    }

    /// The sum of a function of the numbers in service and waiting.
    pub fn expect(&self, function: impl Fn(usize, usize) -> f64) -> f64 {
        self.states().map(|(busy, waiting, mass)| mass * function(busy, waiting)).sum()
    }

    /// For each place in the line, the probability that it is taken, as a state with so many waiting ahead.
    pub fn places(&self) -> Result<Self> {
        let mut places = self.widened(0, self.staff..self.staff + 1)?;
        for mut row in places.mass.rows_mut() {
            let mut behind = 0.0;
            row.iter_mut().rev().for_each(|mass| (*mass, behind) = (behind, behind + *mass));
        }
        Ok(places.without_free_servers())
    }

    pub fn without_free_servers(mut self) -> Self {
        let free = self.staff.saturating_sub(self.first).min(self.mass.ncols());
        self.mass.slice_mut(s![.., ..free]).fill(0.0);
        self.trimmed(0.0)
    }

    pub fn add(&mut self, factor: f64, other: &Self) -> Result<()> {
        if !other.mass.is_empty() {
            *self = self.widened(other.mass.nrows(), other.lengths())?;
            let from = other.first - self.first;
            let place = s![..other.mass.nrows(), from..from + other.mass.ncols()];
            self.mass.slice_mut(place).scaled_add(factor, &other.mass);
        }
        Ok(())
    }

    pub fn distance(&self, other: &Self) -> Result<f64> {
        let mut difference = self.clone();
        difference.add(-1.0, other)?;
        Ok(difference.mass.iter().map(|mass| mass.abs()).sum())
    }

    fn lengths(&self) -> Range<usize> {
        self.first..self.first + self.mass.ncols()
    }

    /// The same law in a window that holds these rows and lengths too.
    fn widened(&self, rows: usize, lengths: Range<usize>) -> Result<Self> {
        let own = if self.mass.is_empty() { lengths.start..lengths.start } else { self.lengths() };
        let (first, end) = (own.start.min(lengths.start), own.end.max(lengths.end));
        let shape = (rows.max(self.mass.nrows()), end - first);
        ensure!(
            shape.0.saturating_mul(shape.1) <= MAX_STATES,
            "the queue takes over {MAX_STATES} states at once"
        );
        let mut mass = Matrix::zeros(shape);
        mass.slice_mut(s![..self.mass.nrows(), own.start - first..own.end - first]).assign(&self.mass);
        Ok(Self { staff: self.staff, first, mass })
    }

    fn trimmed(self, negligible: f64) -> Self {
        let (mut rows, mut first, mut end) = (0, usize::MAX, 0);
        for ((row, column), _) in self.mass.indexed_iter().filter(|&(_, &mass)| mass > negligible) {
            (rows, first, end) = (row + 1, first.min(column), end.max(column + 1));
        }
        if rows == 0 {
            return Self::zero(self.staff);
        }
        Self { first: self.first + first, mass: self.mass.slice(s![..rows, first..end]).to_owned(), ..self }
    }
}

/// Whose law is followed.
#[derive(Clone, Copy, PartialEq)]
pub enum Subject {
    /// The whole queue, with arrivals at this rate.
    Queue(f64),
    /// The line ahead of a waiting customer, until that customer starts or gives up.
    Customer,
}

/// The rates of a queue, in units of the mean service time, and the work that may still be spent on it.
pub struct Dynamics {
    pub impatience: f64,
    pub capacity: usize,
    pub work_left: Cell<f64>,
}

/// The uniformized chain on a window, row after row: the share of a state's mass that stays or moves.
struct Uniformized {
    rate: f64,
    stay: Vec<f64>,
    arrive: Vec<f64>,
    leave: Vec<f64>,
    end_overtime: Vec<f64>,
    /// The states from which mass falls out of the window, with the rate.
    overflows: Vec<(usize, f64)>,
}

impl Dynamics {
    /// Moves `law` on by `duration`, and returns the time spent in each state. `visit` sees each step's end.
    pub fn advance(
        &self,
        law: &mut Law,
        subject: Subject,
        duration: f64,
        visit: &mut dyn FnMut(f64, &Law),
        control: &Control,
    ) -> Result<Law> {
        let (mut occupation, mut left) = (Law::zero(law.staff), duration);
        let mut margin = 8 + law.mass.ncols() / 4;
        while left > 0.0 && !law.mass.is_empty() {
            control.check()?;
            let lengths = law.lengths();
            let window = match subject {
                Subject::Customer => lengths.start.saturating_sub(margin).max(law.staff)..lengths.end,
                Subject::Queue(rate) => {
                    let end = lengths.end + if rate > 0.0 { margin } else { 0 };
                    lengths.start.saturating_sub(margin)..end.min(self.capacity.saturating_add(1))
                }
            };
            let start = law.widened(0, window)?;
            let chain = self.uniformized(&start, subject);
            let step = left.min(EVENTS_PER_STEP / chain.rate);
            let (end, times) = self.step(&start, &chain, step, control)?;
            let flat = times.mass.as_slice().expect("a new matrix is contiguous");
            let overflow: f64 = chain.overflows.iter().map(|&(state, rate)| rate * flat[state]).sum();
            if overflow > MAX_OVERFLOW * start.total().max(1.0) {
                margin *= 2;
                continue;
            }
            let change: f64 = start.mass.iter().zip(&end.mass).map(|(old, new)| (old - new).abs()).sum();
            occupation.add(1.0, &times)?;
            (*law, left) = (end.trimmed(NEGLIGIBLE), left - step);
            if subject != Subject::Customer {
                law.mass /= law.total();
            }
            if left > 0.0 && change < STEADY * law.total() {
                occupation.add(left, law)?;
                left = 0.0;
            }
            visit(duration - left, law);
        }
        Ok(occupation.trimmed(NEGLIGIBLE * duration.min(1.0)))
    }

    fn uniformized(&self, law: &Law, subject: Subject) -> Uniformized {
        let (arrivals, own) = match subject {
            Subject::Queue(rate) => (rate, 0.0),
            Subject::Customer => (0.0, self.impatience),
        };
        let (width, states) = (law.mass.ncols(), law.mass.len());
        let [mut totals, mut arrive, mut leave, mut end_overtime] = [(); 4].map(|()| vec![0.0; states]);
        let mut overflows = Vec::new();
        for (state, (busy, waiting, _)) in law.states().enumerate() {
            if busy + waiting < self.capacity {
                arrive[state] = arrivals;
            }
            *(if state < width { &mut leave[state] } else { &mut end_overtime[state] }) = busy as f64;
            leave[state] += waiting as f64 * self.impatience;
            totals[state] = arrive[state] + leave[state] + end_overtime[state] + own;
            if state % width == 0 {
                let rate = std::mem::take(&mut leave[state]);
                // Below the staff a customer has started, which is no overflow.
                if subject != Subject::Customer || law.first > law.staff {
                    overflows.push((state, rate));
                }
            }
            if state % width == width - 1 {
                overflows.push((state, std::mem::take(&mut arrive[state])));
            }
        }
        let rate = totals.iter().copied().fold(f64::MIN_POSITIVE.sqrt(), f64::max);
        let shares = |rates: Vec<f64>| rates.into_iter().map(|each| each / rate).collect();
        Uniformized {
            rate,
            stay: totals.iter().map(|total| (rate - total) / rate).collect(),
            arrive: shares(arrive),
            leave: shares(leave),
            end_overtime: shares(end_overtime),
            overflows,
        }
    }

    /// The law after `duration`, and the time in each state until then.
    fn step(&self, start: &Law, chain: &Uniformized, duration: f64, control: &Control) -> Result<(Law, Law)> {
        let (width, states) = (start.mass.ncols(), start.mass.len());
        let mean = chain.rate * duration;
        let weights = poisson::weights(mean, NEGLIGIBLE * mean.min(1.0));
        self.work_left
            .set(self.work_left.get() - STEP_COST - weights.len() as f64 * (states as f64 + TERM_COST));
        ensure!(
            self.work_left.get() > 0.0,
            "following this schedule exactly takes more than the limit of work"
        );
        // The expected time between the k-th event and the next, within the duration.
        let mut stays = vec![0.0; weights.len()];
        (1..weights.len()).rev().for_each(|k| stays[k - 1] = stays[k] + weights[k] / chain.rate);

        let (mut end, mut times) = (vec![0.0; states], vec![0.0; states]);
        let (mut now, mut next): (Vec<f64>, _) = (start.mass.iter().copied().collect(), vec![0.0; states]);
        for (&weight, &stay) in weights.iter().zip(&stays) {
            if states > 1 << 14 {
                control.check()?;
            }
            let weight = if weight < FLOOR { 0.0 } else { weight };
            pulp::Arch::new().dispatch(
                #[inline(always)]
                || {
                    let sums = end.iter_mut().zip(&mut times);
                    for (((end, time), next), (&mass, share)) in
                        sums.zip(&mut next).zip(now.iter().zip(&chain.stay))
                    {
                        (*end, *time, *next) =
                            (*end + weight * mass, *time + stay * mass, share * mass + FLOOR);
                    }
                    add_flow(&mut next[1..], &now, &chain.arrive);
                    add_flow(&mut next, &now[1..], &chain.leave[1..]);
                    add_flow(&mut next, &now[width..], &chain.end_overtime[width..]);
                },
            );
            std::mem::swap(&mut now, &mut next);
        }
        let law = |mass| Law {
            mass: Matrix::from_shape_vec(start.mass.dim(), mass).expect("the window has not changed"),
            ..*start
        };
        Ok((law(end), law(times)))
    }
}

#[inline(always)]
fn add_flow(to: &mut [f64], from: &[f64], shares: &[f64]) {
    to.iter_mut().zip(from).zip(shares).for_each(|((to, from), share)| *to += from * share);
}
