//! The waiting time of a MAP/PH/c queue as a phase-type distribution.

use ndarray::Axis;
use ndarray::linalg::kron;

use super::linear::{Matrix, Vector, advance, product, visits};
use super::model::{Arrivals, Service};
use super::servers::{Servers, dense};
use super::slab::{ARRIVALS, Passage};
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

impl Wait {
    /// After Asmussen and Møller, "Calculation of the steady state waiting time distribution in GI/PH/c and
    /// MAP/PH/c queues".
    ///
    /// While all servers are busy, the age of the last customer to start has the density `opening * exp(K t)`,
    /// by that customer's gate and the state of the servers. The next customer's age at the start is its
    /// wait. Reversing time turns K into a subgenerator. `above` is the passage through such a period.
    pub fn of_age(
        arrivals: &Arrivals,
        service: &Service,
        busy: &Servers,
        opening: &Vector,
        above: &Passage,
        control: &Control,
    ) -> Result<Self> {
        let by_gate = |matrix: &Matrix| kron(&Matrix::eye(arrivals.gates()), matrix);
        let moves = dense(&busy.moves, busy.states());
        let stay = visits(moves.view(), busy.departure_rates().view(), control)?;
        let starts = dense(&busy.starts, busy.states()) * (1.0 - service.instant);
        let stay_from_start = by_gate(&product(starts.view(), stay.view(), control)?);

        // The rate at which customers reach a server at the present age: after a gap, or after one of zero.
        let next_arrival = kron(&arrivals.exit, &Matrix::eye(busy.fewer_states()));
        let mut reach = product(above.down(), next_arrival.view(), control)?;
        reach.scaled_add(arrivals.repeat, &by_gate(&dense(&busy.departures, busy.fewer_states())));
        reach /= 1.0 - arrivals.repeat * service.instant;

        let first_stay = advance(opening.view(), by_gate(&stay).view());
        let generation = product(stay_from_start.view(), reach.view(), control)?;
        let mut reached = geometric_sum(advance(first_stay.view(), reach.view()), generation, control)?;
        // The series loses digits as the queue gets long, but the doubling has its total to full precision.
        reached *= opening.dot(&above.rewards().column(ARRIVALS)) / reached.sum().max(f64::MIN_POSITIVE);
        let time = first_stay + advance(reached.view(), stay_from_start.view());

        let forward = by_gate(&moves) + busy.start(reach.view()) * (1.0 - service.instant);
        let least = UNVISITED * time.sum();
        let kept: Vec<_> = (0..time.len()).filter(|&phase| time[phase] > least).collect();
        let reversed = |(from, to): (usize, usize)| {
            if from == to { 0.0 } else { forward[[kept[to], kept[from]]] * time[kept[to]] / time[kept[from]] }
        };
        // Where no wait is likely enough for a double, any first phase will do.
        let alpha = (reach.sum_axis(Axis(1)) * &time).select(Axis(0), &kept) + f64::MIN_POSITIVE;
        Ok(Self {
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
        sum += &advance(sum.view(), ratio.view());
        if ratio.sum() < 1e-20 {
            break;
        }
        ensure!(squarings < MAX_SQUARINGS, "the load is too close to 1 to solve; give the queue a capacity");
        ratio = product(ratio.view(), ratio.view(), control)?;
    }
    Ok(sum)
}

/// The wait in a queue with a capacity: one departure for each customer waiting ahead, and one more.
pub struct Countdown {
    /// The rates of the arrivals that wait, by the number waiting ahead and the state of the servers.
    pub found: Matrix,
    pub moves: Matrix,
    pub departures: Matrix,
    pub starts: Matrix,
}

impl Countdown {
    pub fn new(found: Matrix, busy: &Servers) -> Self {
        Self {
            found,
            moves: dense(&busy.moves, busy.states()),
            departures: dense(&busy.departures, busy.fewer_states()),
            starts: dense(&busy.starts, busy.states()),
        }
    }
}
