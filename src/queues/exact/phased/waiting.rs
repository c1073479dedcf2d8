//! The waiting time of a MAP/PH/c queue as a phase-type distribution.

use ndarray::Axis;
use ndarray::linalg::kron;

use super::level::{ARRIVALS, FirstPassage};
use super::servers::{Servers, dense};
use crate::markov::elimination::visits;
use crate::numeric::dense::{Matrix, Vector, product, row_times};
use crate::queues::exact::model::{Arrivals, Service};
use crate::{Control, Result, ensure};

/// A phase that holds less than this share of the time is left out.
const UNVISITED: f64 = 1e-250;
const MAX_SQUARINGS: usize = 64;

/// The wait of a customer who has to wait, in a queue without a capacity.
pub struct Wait {
    pub alpha: Vector,
    pub jumps: Matrix,
    pub exit: Vector,
}

/// A period in which all servers are busy, from which the wait follows if it is asked for.
pub struct BusyPeriod {
    pub arrivals: Arrivals,
    pub service: Service,
    pub busy: Servers,
    /// The law of the mark and of the state of the servers at its start.
    pub opening: Vector,
    /// The passage through it.
    pub above: FirstPassage,
}

impl BusyPeriod {
    /// After Asmussen and Møller, "Calculation of the steady state waiting time distribution in GI/PH/c and
    /// MAP/PH/c queues".
    ///
    /// While all servers are busy, the age of the last customer to start has the density `opening * exp(K t)`,
    /// by that customer's mark and the state of the servers. The next customer's age at the start is its
    /// wait. Reversing time turns K into a subgenerator.
    pub fn wait(&self, control: &Control) -> Result<Wait> {
        let Self { arrivals, service, busy, opening, above } = self;
        let by_mark = |matrix: &Matrix| kron(&Matrix::eye(arrivals.marks()), matrix);
        let moves = dense(&busy.moves, busy.states());
        let stay = visits(moves.view(), busy.departure_rates().view(), control)?;
        let starts = dense(&busy.starts, busy.states()) * (1.0 - service.instant);
        let stay_from_start = by_mark(&product(starts.view(), stay.view(), control)?);

        // The rate at which customers reach a server at the present age: after a gap, or after one of zero.
        let next_arrival = kron(&arrivals.exit, &Matrix::eye(busy.fewer_states()));
        let mut reach = product(above.down(), next_arrival.view(), control)?;
        reach.scaled_add(arrivals.repeat, &by_mark(&dense(&busy.departures, busy.fewer_states())));
        reach /= 1.0 - arrivals.repeat * service.instant;

        let first_stay = row_times(opening.view(), by_mark(&stay).view());
        let generation = product(stay_from_start.view(), reach.view(), control)?;
        let mut reached = geometric_sum(row_times(first_stay.view(), reach.view()), generation, control)?;
        // The series loses digits as the queue gets long, but the doubling has its total to full precision.
        reached *= opening.dot(&above.rewards().column(ARRIVALS)) / reached.sum().max(f64::MIN_POSITIVE);
        let time = first_stay + row_times(reached.view(), stay_from_start.view());

        let forward = by_mark(&moves) + busy.start(reach.view()) * (1.0 - service.instant);
        let least = UNVISITED * time.sum();
        let kept: Vec<_> = (0..time.len()).filter(|&phase| time[phase] > least).collect();
        let reversed = |(from, to): (usize, usize)| {
            if from == to { 0.0 } else { forward[[kept[to], kept[from]]] * time[kept[to]] / time[kept[from]] }
        };
        // Where no wait is likely enough for a double, any first phase will do.
        let alpha = (reach.sum_axis(Axis(1)) * &time).select(Axis(0), &kept) + f64::MIN_POSITIVE;
        Ok(Wait {
            alpha: &alpha / alpha.sum(),
            jumps: Matrix::from_shape_fn((kept.len(), kept.len()), reversed),
            exit: kept.iter().map(|&phase| opening[phase] / time[phase]).collect(),
        })
    }
}

/// `first * (I + R + R^2 + ...)`, as the product of the factors `I + R^(2^k)`.
fn geometric_sum(first: Vector, mut ratio: Matrix, control: &Control) -> Result<Vector> {
    let mut sum = first;
    for squarings in 0.. {
        sum += &row_times(sum.view(), ratio.view());
        if ratio.sum() < 1e-20 {
            break;
        }
        ensure!(squarings < MAX_SQUARINGS, "the load is too close to 1 to solve; give the queue a capacity");
        ratio = product(ratio.view(), ratio.view(), control)?;
    }
    Ok(sum)
}

/// The wait in a queue with a capacity: one departure for each customer waiting ahead, and one more.
pub struct LineAhead {
    /// The rates of the arrivals that wait, by the number waiting ahead and the state of the servers.
    pub found: Matrix,
    pub moves: Matrix,
    pub departures: Matrix,
    pub starts: Matrix,
}

impl LineAhead {
    pub fn new(found: Matrix, busy: &Servers) -> Self {
        Self {
            found,
            moves: dense(&busy.moves, busy.states()),
            departures: dense(&busy.departures, busy.fewer_states()),
            starts: dense(&busy.starts, busy.states()),
        }
    }
}
