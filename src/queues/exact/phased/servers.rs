//! The joint phase of the busy servers, kept as the number of servers in each phase.

use std::cmp::Reverse;

use ndarray::ArrayView2;

use crate::numeric::dense::{Matrix, Vector};
use crate::queues::exact::model::Service;

/// The occupied phases, ascending, each with its number of servers. In the order of these lists, a server
/// that moves to a later phase leads to a later state, so an acyclic service gives a triangular generator.
type Census = Vec<(usize, Reverse<usize>)>;

/// For each state, the states that it leads to, with their rates or probabilities.
pub type Links = Vec<Vec<(usize, f64)>>;

/// The states of a given number of busy servers, and their links to the states of one server fewer.
pub struct Servers {
    censuses: Vec<Census>,
    /// Changes of phase, among these states.
    pub moves: Links,
    /// Ends of service, from these states to those of one server fewer.
    pub departures: Links,
    /// Starts of service, from the states of one server fewer to these.
    pub starts: Links,
}

impl Servers {
    pub fn idle() -> Self {
        Self { censuses: vec![vec![]], moves: vec![vec![]], departures: vec![vec![]], starts: vec![] }
    }

    pub fn states(&self) -> usize {
        self.censuses.len()
    }

    /// The number of states of one server fewer.
    pub fn fewer_states(&self) -> usize {
        self.starts.len()
    }

    pub fn one_more(&self, service: &Service) -> Self {
        let phases = service.alpha.len();
        let joined: Vec<_> =
            self.censuses.iter().flat_map(|census| (0..phases).map(|phase| join(census, phase))).collect();
        let mut censuses: Vec<_> = joined.iter().map(|(census, _)| census.clone()).collect();
        censuses.sort_unstable();
        censuses.dedup();

        let jumps = links(service.jumps.view());
        let mut moves = vec![vec![]; censuses.len()];
        let mut departures = moves.clone();
        let mut starts = vec![vec![]; self.states()];
        for (fewer, joined) in joined.chunks(phases).enumerate() {
            let states: Vec<_> =
                joined.iter().map(|(new, _)| censuses.partition_point(|c| c < new)).collect();
            for (phase, (&state, &(_, count))) in states.iter().zip(joined).enumerate() {
                let count = count as f64;
                moves[state].extend(jumps[phase].iter().map(|&(next, rate)| (states[next], count * rate)));
                if service.exit[phase] > 0.0 {
                    departures[state].push((fewer, count * service.exit[phase]));
                }
                if service.alpha[phase] > 0.0 {
                    starts[fewer].push((state, service.alpha[phase]));
                }
            }
        }
        Self { censuses, moves, departures, starts }
    }

    /// The rate of departures in each state.
    pub fn departure_rates(&self) -> Vector {
        self.departures.iter().map(|links| links.iter().map(|&(_, rate)| rate).sum::<f64>()).collect()
    }

    /// Starts a service: turns columns by mark and state of one server fewer into columns by mark and state.
    pub fn start(&self, before: ArrayView2<f64>) -> Matrix {
        let marks = before.ncols() / self.fewer_states();
        let mut after = Matrix::zeros((before.nrows(), marks * self.states()));
        for ((row, column), &chance) in before.indexed_iter() {
            let (mark, fewer) = (column / self.fewer_states(), column % self.fewer_states());
            for &(state, share) in &self.starts[fewer] {
                after[[row, mark * self.states() + state]] += chance * share;
            }
        }
        after
    }
}

/// The census with one more server in `phase`, and the number then in that phase.
fn join(census: &Census, phase: usize) -> (Census, usize) {
    let mut joined = census.clone();
    let place = joined.partition_point(|&(occupied, _)| occupied < phase);
    if joined.get(place).is_none_or(|&(occupied, _)| occupied != phase) {
        joined.insert(place, (phase, Reverse(0)));
    }
    joined[place].1.0 += 1;
    let count = joined[place].1.0;
    (joined, count)
}

/// The positive entries off the diagonal.
pub fn links(jumps: ArrayView2<f64>) -> Links {
    let from = |state: usize| {
        let row = jumps.row(state).into_iter().copied().enumerate();
        row.filter(|&(next, rate)| next != state && rate > 0.0).collect()
    };
    (0..jumps.nrows()).map(from).collect()
}

pub fn dense(links: &Links, columns: usize) -> Matrix {
    let mut matrix = Matrix::zeros((links.len(), columns));
    for (state, links) in links.iter().enumerate() {
        for &(next, rate) in links {
            matrix[[state, next]] += rate;
        }
    }
    matrix
}
