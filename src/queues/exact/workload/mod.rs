//! The MAP/G/1 queue without a capacity, through the work that is present. Time is in mean service times.
//!
//! Cut out of time everything that the server does for later arrivals. While the work of one customer *drains*, the
//! phase of the arrivals is then a chain with the generator `Q = D0 + exit * G`. A row of `G` is the law of the phase
//! at the end of a busy period that starts with a mark, and `G = entry * E[exp(Q S)]` for the service time `S`
//! (Lucantoni, "New results on the single server queue with a batch Markovian arrival process").
//! These matrices have the order of the arrivals, whatever that of the service.

mod drain;

use ndarray::{Axis, s};

use super::acyclic::AcyclicLaw;
use super::model::Arrivals;
use crate::markov::elimination::{absorb, stationary_of, visits};
use crate::numeric::dense::{Matrix, Vector, normalize_rows};
use crate::{Control, Result, ensure};
use drain::{Chain, Drain};

/// A Newton step that changes every entry by less than this share leaves an error of about its square.
const LAST_STEP: f64 = 1e-7;
/// Entries of `G` below this need not settle.
const UNSEEN: f64 = 1e-100;
/// Until the steps converge quadratically, each gains a bit.
const MAX_STEPS: usize = 150;
/// The relative error by which the idle and the busy time in a phase may miss its probability.
const TOLERANCE: f64 = 1e-8;

pub struct Workload {
    /// The probability of each phase with an idle server, and with a busy one.
    pub idle: Vector,
    pub busy: Vector,
    /// The mean number waiting, and the rates of the arrivals that start at once and that wait.
    pub waiting: f64,
    pub prompt: f64,
    pub delayed: f64,
}

impl Workload {
    /// `service` is `None` for a fixed time.
    pub fn new(arrivals: &Arrivals, service: Option<&AcyclicLaw>, control: &Control) -> Result<Self> {
        let Arrivals { exit, repeat, .. } = arrivals;
        let chain =
            Chain::new(arrivals, &busy_period(arrivals, service, control)?, &Vector::zeros(arrivals.marks()));
        let Drain { time, work, .. } = chain.drain(service, control)?;
        let phases = stationary_of(arrivals.switches(), control)?;
        let rates = phases.dot(exit) / (1.0 - repeat);
        let (idle, busy) = (stationary_of(chain.jumps, control)? * (1.0 - rates.sum()), rates.dot(&time));
        ensure!(
            ((&idle + &busy) / &phases).iter().all(|share| (share - 1.0).abs() < TOLERANCE),
            "the work in this queue cannot be found in double precision"
        );

        // An arrival that finds work is the child of the customer whose work was draining, and waits for what its
        // parent found and for what was left of the parent. So the total wait is that of the children for their
        // parents, times the size of each child's family. Reversed, the families are a chain whose exits are known.
        let children = time.dot(exit) + Matrix::eye(rates.len()) * *repeat;
        let (parents, founders) = (&children.t() * &rates, idle.dot(exit));
        let family = rates.dot(&visits(parents.view(), founders.view(), control)?);
        let atom = service.map_or(0.0, |law| law.atom);
        let prompt = founders.sum() / (1.0 - repeat * atom);
        Ok(Self {
            waiting: (rates.dot(&work).dot(exit) + &rates * *repeat).dot(&family),
            delayed: busy.dot(exit).sum() + repeat * (rates.sum() - atom * prompt),
            prompt,
            idle,
            busy,
        })
    }
}

/// `G`, by Newton's method from zero, which rises to it (Latouche, "Newton's iteration for non-linear equations in
/// Markov chains").
///
/// What a row lacks of one is kept apart. So no rate of `Q` is a difference, and a slow state keeps its digits.
fn busy_period(arrivals: &Arrivals, service: Option<&AcyclicLaw>, control: &Control) -> Result<Matrix> {
    let (marks, m) = (arrivals.marks(), arrivals.phases());
    let (mut ends, mut lacking) = (Matrix::zeros((marks, m)), Vector::ones(marks));
    for steps in 0.. {
        ensure!(steps < MAX_STEPS, "the load is too close to 1 to solve; give the queue a capacity");
        control.check()?;
        let chain = Chain::new(arrivals, &ends, &lacking);
        let drain = chain.drain(service, control)?;
        let mut misses = &drain.ends - &ends;
        let lacking_misses = drain.time.dot(&chain.killing) - &lacking * (1.0 - arrivals.repeat);
        // The miss of a row's largest entry has the most rounding, and follows from the others.
        for (mark, mut row) in misses.rows_mut().into_iter().enumerate() {
            let largest = (0..m).max_by(|&i, &j| ends[[mark, i]].total_cmp(&ends[[mark, j]])).unwrap_or(0);
            if ends[[mark, largest]] > lacking[mark] {
                row[largest] = 0.0;
                row[largest] = -row.sum() - lacking_misses[mark];
            }
        }

        // One less the derivative is an M-matrix, so it is solved as a chain, though some exits are negative.
        let size = marks * m;
        let mut system = Matrix::zeros((size, size + 2));
        for (place, mut row) in system.rows_mut().into_iter().enumerate() {
            let (mark, phase) = (place / m, place % m);
            let slopes = drain.slopes.slice(s![mark * marks..(mark + 1) * marks, phase..;m]);
            row.iter_mut().zip(slopes).for_each(|(entry, slope)| *entry = *slope);
            (row[size], row[size + 1]) = (1.0 - slopes.sum(), misses[[mark, phase]]);
        }
        absorb(system.view_mut(), 1, control)?;
        let step = Matrix::from_shape_fn((marks, m), |(mark, phase)| system[[mark * m + phase, size + 1]]);
        ends = (ends + &step).mapv_into(|chance| chance.max(0.0));
        lacking = (lacking - step.sum_axis(Axis(1))).mapv_into(|chance| chance.max(0.0));
        if step.iter().zip(&ends).all(|(step, chance)| step.abs() <= LAST_STEP * chance + UNSEEN) {
            break;
        }
    }
    normalize_rows(ends.view_mut());
    Ok(ends)
}
