//! The waits of a MAP/M/c queue at four loads, and their exact gradients by the adjoint method.
//!
//! The arrivals have rate one and the servers together have rate `mu = 1 / load`, so every number of servers shares
//! one matrix R, and `pi[k + 1] = pi[k] R` from level `c - 1` on (Neuts, "Matrix-geometric solutions in stochastic
//! models"). With `x = pi[c - 1]` and `S = (I - R)^-1`, each measure is `x R^2 S v / load` for some column `v`.

use std::mem::swap;

use super::batch::{Batch, Lanes, ONE, WIDTH, lanes};
use super::measures::{Measure, THRESHOLD_STAGES};
use super::model::Model;

/// Doubling has ended when this little is left of what it squares.
const VANISHED: f64 = 1e-11;
/// This many doublings span more customers than any trace has.
const MAX_DOUBLINGS: usize = 48;

/// The derivatives of a measure by the entries of D0 and D1, both transposed.
pub struct Gradient {
    pub hidden: Batch,
    pub arriving: Batch,
}

/// A chain without exits: its stationary law, and the solution of its Poisson equation.
pub struct Recurrent {
    jumps: Batch,
    pub stationary: Batch,
}

impl Recurrent {
    pub fn new(jumps: Batch) -> Self {
        // A chain that leaves this slowly spends its time as it would in steady state.
        let times = jumps.clone().occupation(Batch::filled(jumps.order(), 1, [1e-40; WIDTH])).row(0);
        let total = times.total();
        Self { jumps, stationary: times.scaled(total.map(f64::recip)) }
    }

    /// The matrix that turns rewards of mean zero into their totals until the likeliest state is reached.
    pub fn deviation(&self) -> Batch {
        let shares = &self.stationary.entries;
        let mut exits = Batch::filled(shares.len(), 1, [0.0; WIDTH]);
        for lane in 0..WIDTH {
            let likeliest = (0..shares.len()).max_by(|&a, &b| shares[a][lane].total_cmp(&shares[b][lane]));
            exits.entries[likeliest.unwrap_or(0)][lane] = 1.0;
        }
        self.jumps.clone().occupation(exits)
    }
}

/// The levels with a free server, by the linear reduction of Gaver, Jacobs and Latouche, "Finite birth-and-death
/// models in randomly changing environments".
struct Boundary {
    /// For the levels from 1 up: the time spent there before the level below is reached, and D1 times that.
    steps: Vec<(Batch, Batch)>,
    empty: Recurrent,
    /// The probability of each phase at each level.
    levels: Vec<Batch>,
}

impl Boundary {
    fn new(hidden: &Batch, arriving: &Batch, r: &Batch, load: Lanes, servers: usize) -> Self {
        let falling = |level: usize| lanes(|l| level as f64 / (servers as f64 * load[l]));
        let mut steps: Vec<(Batch, Batch)> = Vec::with_capacity(servers);
        let mut jumps = r.clone().scaled(falling(servers)).plus(hidden);
        for level in (1..servers).rev() {
            let time = jumps.occupation(Batch::filled(r.order(), 1, falling(level)));
            let rise = arriving.times(&time);
            jumps = rise.clone().scaled(falling(level)).plus(hidden);
            steps.push((time, rise));
        }
        steps.reverse();
        let empty = Recurrent::new(jumps);
        let mut levels = vec![empty.stationary.clone()];
        for (level, (_, rise)) in steps.iter().enumerate() {
            levels.push(levels[level].times(rise));
        }
        // On average a share 1 - load of the servers is idle.
        let mut idle = [0.0; WIDTH];
        for (level, phases) in levels.iter().enumerate() {
            let total = phases.total();
            idle = lanes(|l| idle[l] + total[l] * (1.0 - level as f64 / servers as f64));
        }
        let factor = lanes(|l| (1.0 - load[l]) / idle[l]);
        Self { steps, empty, levels: levels.into_iter().map(|phases| phases.scaled(factor)).collect() }
    }

    fn top(&self) -> &Batch {
        &self.levels[self.steps.len()]
    }

    /// Solves the Poisson equation for the measure `value = x reward`, level by level.
    fn potentials(&self, deviation: &Batch, reward: Batch, value: Lanes, load: Lanes) -> Vec<Batch> {
        let servers = self.levels.len() as f64;
        let cost = |level: usize| lanes(|l| -value[l] * (1.0 - level as f64 / servers) / (1.0 - load[l]));
        let mut accrued = reward.shifted(cost(self.steps.len()));
        let mut above = Vec::with_capacity(self.steps.len());
        for (level, (_, rise)) in self.steps.iter().enumerate().rev() {
            let below = rise.times(&accrued).shifted(cost(level));
            above.push(std::mem::replace(&mut accrued, below));
        }
        let mut potentials = vec![deviation.times(&accrued)];
        for (level, ((time, _), accrued)) in self.steps.iter().zip(above.iter().rev()).enumerate() {
            let falling = lanes(|l| (level + 1) as f64 / (servers * load[l]));
            potentials.push(time.times(&potentials[level].clone().scaled(falling).plus(accrued)));
        }
        potentials
    }
}

/// One measure of a solved queue. Its column is `v = K^j 1`, with `K = weight (level I - R)^-1`.
struct Solved {
    value: Lanes,
    /// The place of its pool among the boundaries.
    boundary: usize,
    k: Batch,
    weight: Lanes,
    /// The columns from `1` up to `v`.
    columns: Vec<Batch>,
}

/// The queues of one model at four loads.
pub struct Queues {
    load: Lanes,
    g: Batch,
    r: Batch,
    /// `S`, the sum of the powers of R.
    sum: Batch,
    boundaries: Vec<Boundary>,
    solved: Vec<Solved>,
}

impl Queues {
    /// `measures` come with the mean of their threshold, which only a tail uses.
    pub fn solve(
        model: &Model,
        load: Lanes,
        pool: usize,
        measures: impl Iterator<Item = (Measure, Lanes)>,
    ) -> Self {
        let order = model.order;
        let (hidden, arriving) =
            (Batch::repeated(order, model.hidden()), Batch::repeated(order, model.arriving()));
        let g = first_passage(&hidden, &arriving, load.map(f64::recip));
        let r = arriving.times(&g).scaled(load);
        let sum = r.resolvent(ONE);
        let mut queues = Self { load, g, r, sum, boundaries: Vec::new(), solved: Vec::new() };
        for (measure, threshold) in measures {
            let servers = if measure == Measure::Pooled { pool } else { 1 };
            let known = queues.boundaries.iter().position(|boundary| boundary.levels.len() == servers);
            let boundary = known.unwrap_or_else(|| {
                queues.boundaries.push(Boundary::new(&hidden, &arriving, &queues.r, load, servers));
                queues.boundaries.len() - 1
            });
            queues.solved.push(queues.measure(measure, threshold, boundary));
        }
        queues
    }

    pub fn value(&self, index: usize) -> Lanes {
        self.solved[index].value
    }

    fn measure(&self, measure: Measure, threshold: Lanes, boundary: usize) -> Solved {
        let moment = |power| (self.sum.clone(), self.load, power);
        let (inverse, weight, power) = match measure {
            Measure::Delayed => moment(0),
            Measure::Mean | Measure::Pooled => moment(1),
            Measure::Cube => moment(3),
            Measure::Tail { .. } => {
                let rate: Lanes = lanes(|l| THRESHOLD_STAGES as f64 * self.load[l] / threshold[l]);
                (self.r.resolvent(rate.map(|rate| 1.0 + rate)), rate, THRESHOLD_STAGES)
            }
        };
        let (k, mut columns) = (inverse.scaled(weight), vec![Batch::filled(self.r.order(), 1, ONE)]);
        (0..power).for_each(|j| columns.push(k.times(&columns[j])));
        let reward = self.r.times(&self.r.times(&self.sum.times(&columns[power])));
        let total = self.boundaries[boundary].top().times(&reward).total();
        Solved { value: lanes(|l| total[l] / self.load[l]), boundary, k, weight, columns }
    }

    /// The gradient of each measure, for changes that keep the arrival rate.
    pub fn gradients(&self) -> Vec<Gradient> {
        let mut powers = vec![(self.g.clone(), self.r.clone())];
        while powers.len() < MAX_DOUBLINGS {
            let (g, r) = &powers[powers.len() - 1];
            let squared = r.times(r);
            if squared.total().iter().all(|&total| total < VANISHED.sqrt()) {
                break;
            }
            powers.push((g.times(g), squared));
        }
        let deviations: Vec<Batch> = self.boundaries.iter().map(|levels| levels.empty.deviation()).collect();
        self.solved
            .iter()
            .map(|solved| self.gradient(solved, &powers, &deviations[solved.boundary]))
            .collect()
    }

    fn gradient(&self, solved: &Solved, powers: &[(Batch, Batch)], deviation: &Batch) -> Gradient {
        let (boundary, power) = (&self.boundaries[solved.boundary], solved.columns.len() - 1);
        let mu = self.load.map(f64::recip);
        let summed = self.sum.times(&solved.columns[power]);
        let once = self.r.times(&summed);
        let potentials =
            boundary.potentials(deviation, self.r.times(&once).scaled(mu), solved.value, self.load);

        // The derivative by R is a sum of outer products: through x, through R^2 S, and through each factor K.
        let start = boundary.top().clone().scaled(mu);
        let beyond = start.times(&self.r).times(&self.sum);
        let mut rows = vec![beyond.times(&self.r).scaled(solved.weight.map(f64::recip))];
        (0..power).for_each(|j| rows.push(rows[j].times(&solved.k)));
        let at_top = once.plus(&potentials[potentials.len() - 1]);
        let mut pairs = vec![(&at_top, &start), (&summed, &beyond)];
        pairs.extend(solved.columns.iter().rev().zip(&rows[1..]));

        // dR = (dD1 + R dD0) G / mu + R dR G. Smith's doubling sums the series that solves its adjoint.
        let mut adjoint = Batch::outer_sum(&pairs);
        let mut half = adjoint.clone();
        for (g, r) in powers {
            half.set_product(g, &adjoint);
            adjoint.add_product(&half, r);
        }
        let mut arriving = self.g.times(&adjoint).scaled(self.load);
        let within: Vec<_> = potentials.iter().zip(&boundary.levels).collect();
        let hidden = arriving.times(&self.r).plus(&Batch::outer_sum(&within));
        let rising: Vec<_> = potentials[1..].iter().zip(&boundary.levels).collect();
        if !rising.is_empty() {
            arriving = arriving.plus(&Batch::outer_sum(&rising));
        }
        Gradient { hidden, arriving }
    }
}

/// G, the phase in which a busy queue first gets shorter, by the cyclic reduction of Bini and Meini, "On the
/// solution of a nonlinear matrix equation arising in queueing problems".
fn first_passage(hidden: &Batch, arriving: &Batch, mu: Lanes) -> Batch {
    let order = hidden.order();
    let (mut up, mut down) = (arriving.clone(), Batch::diagonal(order, mu));
    // A level's jumps are those of the lowest level, and the returns from below.
    let (mut lowest, mut from_below) = (hidden.clone(), Batch::diagonal(order, [0.0; WIDTH]));
    let [mut rise, mut fall, mut spare] = [(); 3].map(|()| hidden.clone());
    for _ in 0..MAX_DOUBLINGS {
        spare.entries.copy_from_slice(&lowest.entries);
        spare = spare.plus(&from_below).occupation(up.row_sums().plus(&down.row_sums()));
        rise.set_product(&spare, &up);
        fall.set_product(&spare, &down);
        lowest.add_product(&up, &fall);
        spare.set_product(&up, &rise);
        swap(&mut up, &mut spare);
        if up.total().iter().all(|&total| total < VANISHED) {
            break;
        }
        from_below.add_product(&down, &rise);
        spare.set_product(&down, &fall);
        swap(&mut down, &mut spare);
    }
    lowest.occupation(Batch::filled(order, 1, mu)).scaled(mu)
}
