//! One level of a MAP/PH/c queue, or a stack of levels, seen only through the ways into and out of it.
//!
//! An arrival crosses upward with a mark and a state of the servers; a
//! departure crosses downward with a phase of the arrivals and a state of one server fewer. These are far
//! fewer than the states within a level: m + n against m n for a PH/PH/1 queue. A customer who gives up frees
//! no server, and so crosses downward with a phase of the arrivals and a state of all the servers.

use ndarray::{ArrayView2, Axis, s};

use super::servers::{Servers, links};
use crate::markov::elimination::absorb;
use crate::numeric::dense::{Matrix, add_product, normalize_rows, product};
use crate::queues::exact::model::{Arrivals, Service};
use crate::{Control, Result, ensure};

/// Doubling ends when the chance of passing up through the whole stack is below this.
const OUT_OF_REACH: f64 = 1e-40;
const MAX_DOUBLINGS: usize = 100;

/// The rewards of a stack of levels: time, time multiplied by the customers waiting, and arrivals.
pub const TIME: usize = 0;
pub const WAITING: usize = 1;
pub const ARRIVALS: usize = 2;

/// For each way in, the probabilities of the ways out and the rewards until then: `[up | down | rewards]`.
#[derive(Clone)]
pub struct FirstPassage {
    table: Matrix,
    ups: usize,
    downs: usize,
}

impl FirstPassage {
    pub fn up(&self) -> ArrayView2<'_, f64> {
        self.table.slice(s![.., ..self.ups])
    }

    pub fn down(&self) -> ArrayView2<'_, f64> {
        self.table.slice(s![.., self.ups..self.ups + self.downs])
    }

    pub fn rewards(&self) -> ArrayView2<'_, f64> {
        self.table.slice(s![.., self.ups + self.downs..])
    }

    /// The passage of new ways in, each of which is a mixture of these.
    pub fn after(&self, mixtures: ArrayView2<f64>, control: &Control) -> Result<Self> {
        Ok(Self { table: product(mixtures, self.table.view(), control)?, ..*self })
    }

    /// This passage, where the ways up lead on to `next`.
    fn then_up(&self, next: &Self, control: &Control) -> Result<Self> {
        let mut table = self.table.clone();
        table.slice_mut(s![.., ..self.ups]).fill(0.0);
        add_product(table.view_mut(), self.up(), next.table.view(), control)?;
        Ok(Self { table, ..*self })
    }

    /// This passage, where the ways down lead on to `next`.
    fn then_down(&self, next: &Self, control: &Control) -> Result<Self> {
        let mut table = self.table.clone();
        table.slice_mut(s![.., self.ups..self.ups + self.downs]).fill(0.0);
        add_product(table.view_mut(), self.down(), next.table.view(), control)?;
        Ok(Self { table, ..*self })
    }

    fn normalized(mut self) -> Self {
        normalize_rows(self.table.slice_mut(s![.., ..self.ups + self.downs]));
        self
    }

    /// The same passage with `height` more customers waiting throughout.
    fn raised(&self, height: f64) -> Self {
        let mut raised = self.clone();
        raised
            .table
            .column_mut(self.ups + self.downs + WAITING)
            .scaled_add(height, &self.rewards().column(TIME));
        raised
    }
}

/// The kinds of way down out of a level, in the order of their columns.
#[derive(Clone, Copy)]
struct WaysDown {
    /// With a server free. Without these, the next service starts before the crossing.
    freed: bool,
    /// With every server busy, if customers give up: the rate at which they do.
    abandonment: Option<f64>,
}

impl WaysDown {
    const PATIENT: Self = Self { freed: true, abandonment: None };

    fn of(service: &Service, abandonment: f64) -> Self {
        if abandonment > 0.0 {
            Self { freed: service.instant > 0.0, abandonment: Some(abandonment) }
        } else {
            Self::PATIENT
        }
    }

    /// The number of each kind, for each phase of the arrivals.
    fn counts(self, servers: &Servers) -> (usize, usize) {
        (usize::from(self.freed) * servers.fewer_states(), self.abandonment.map_or(0, |_| servers.states()))
    }
}

/// One level, or several in a stack, by the first passages out of it.
#[derive(Clone)]
pub struct Level {
    pub from_below: FirstPassage,
    pub from_above: FirstPassage,
}

impl Level {
    /// A level with a free server. A departure from the level above leaves the other servers as they are.
    pub fn partly_busy(arrivals: &Arrivals, servers: &Servers, control: &Control) -> Result<Self> {
        let from_above = within_level(arrivals, servers, WaysDown::PATIENT, control)?;
        Ok(Self { from_below: after_arrival(&from_above, arrivals, servers), from_above })
    }

    /// A level with every server busy and so many `waiting`, each of whom gives up at the rate `impatience`.
    ///
    /// A server freed on the level above starts the next service, which may end at once.
    pub fn all_busy(
        arrivals: &Arrivals,
        service: &Service,
        servers: &Servers,
        impatience: f64,
        waiting: usize,
        control: &Control,
    ) -> Result<Self> {
        let inside =
            within_level(arrivals, servers, WaysDown::of(service, waiting as f64 * impatience), control)?;
        let (freed, busy) = WaysDown::of(service, impatience).counts(servers);
        let (freed, busy) = (arrivals.phases() * freed, arrivals.phases() * busy);
        let mut table = Matrix::zeros((freed + busy, inside.table.ncols()));
        for (way, mut row) in table.rows_mut().into_iter().enumerate().take(freed) {
            let (phase, fewer) = (way / servers.fewer_states(), way % servers.fewer_states());
            for &(state, share) in &servers.starts[fewer] {
                row.scaled_add(
                    (1.0 - service.instant) * share,
                    &inside.table.row(phase * servers.states() + state),
                );
            }
            row[inside.ups + way] += service.instant;
        }
        table.slice_mut(s![freed.., ..]).assign(&inside.table.slice(s![..busy, ..]));
        Ok(Self {
            from_below: after_arrival(&inside, arrivals, servers),
            from_above: FirstPassage { table, ..inside },
        })
    }

    /// The passage from below through endlessly many copies of this level, which comes back down for sure.
    ///
    /// Each step doubles the height of the stack, so the error is squared. This is cyclic reduction in the
    /// form of Guo, Lin and Xu, "A structure-preserving doubling algorithm for nonsymmetric algebraic Riccati
    /// equation", with the rewards carried along.
    pub fn unbounded(&self, control: &Control) -> Result<FirstPassage> {
        let mut stack = self.clone();
        let mut height = 1.0;
        for doublings in 0.. {
            let reach = stack.from_below.up().sum_axis(Axis(1)).fold(0.0, |most, &chance| chance.max(most));
            if doublings >= 2 && reach < OUT_OF_REACH {
                break;
            }
            ensure!(
                doublings < MAX_DOUBLINGS,
                "the load is too close to 1 to solve; give the queue a capacity"
            );
            control.check()?;
            stack = stack.doubled(height, control)?;
            height *= 2.0;
        }
        Ok(stack.from_below.normalized())
    }

    fn doubled(&self, height: f64, control: &Control) -> Result<Self> {
        let (lower, ups, downs) = (self, self.from_below.ups, self.from_below.downs);
        let upper =
            Self { from_below: self.from_below.raised(height), from_above: self.from_above.raised(height) };

        // From a crossing of the middle to the next in the same direction, or else out of the whole stack. It takes an
        // elimination, so the direction is that with fewer ways.
        let solved = |mut chain: Matrix| {
            absorb(chain.view_mut(), ups + downs, control)?;
            let ways = chain.nrows();
            Result::Ok(FirstPassage { table: chain.slice_move(s![.., ways..]), ups, downs })
        };
        let (rising, falling) = (&upper.from_below, &lower.from_above);
        let (crossing_up, crossing_down) = if downs <= ups {
            let bounce = rising.after(falling.up(), control)?;
            let rewards = &bounce.rewards() + &falling.rewards();
            let down = solved(side_by_side(&[bounce.down(), bounce.up(), falling.down(), rewards.view()]))?;
            (rising.then_down(&down, control)?, down)
        } else {
            let bounce = falling.after(rising.down(), control)?;
            let rewards = &bounce.rewards() + &rising.rewards();
            let up = solved(side_by_side(&[bounce.up(), rising.up(), bounce.down(), rewards.view()]))?;
            let down = falling.then_up(&up, control)?;
            (up, down)
        };
        Ok(Self {
            from_below: lower.from_below.then_up(&crossing_up, control)?.normalized(),
            from_above: upper.from_above.then_down(&crossing_down, control)?.normalized(),
        })
    }

    /// The passage from below when this level is the last: an arrival is lost, and the queue stays here.
    pub fn capped(&self, control: &Control) -> Result<FirstPassage> {
        let FirstPassage { mut table, ups, downs } = self.from_below.clone();
        absorb(table.view_mut(), downs, control)?;
        Ok(FirstPassage { table: table.slice_move(s![.., ups..]), ups: 0, downs })
    }
}

/// Joins matrices of equal height, keeping the rows contiguous.
fn side_by_side(parts: &[ArrayView2<f64>]) -> Matrix {
    let mut joined = Matrix::zeros((parts[0].nrows(), parts.iter().map(ArrayView2::ncols).sum()));
    let mut first = 0;
    for part in parts {
        joined.slice_mut(s![.., first..first + part.ncols()]).assign(part);
        first += part.ncols();
    }
    joined
}

/// The passage from each state of a level, by phase of the arrivals and then by state of the servers.
fn within_level(
    arrivals: &Arrivals,
    servers: &Servers,
    ways: WaysDown,
    control: &Control,
) -> Result<FirstPassage> {
    let (phases, states, (fewer, busy)) = (arrivals.phases(), servers.states(), ways.counts(servers));
    let (ups, downs) = (arrivals.marks() * states, phases * (fewer + busy));
    let width = ups + downs + 3;
    let jumps = links(arrivals.jumps.view());

    // With an acyclic factor outermost, the generator is block triangular and is solved block by block.
    let servers_first = servers.moves.iter().enumerate().all(|(i, to)| to.iter().all(|&(j, _)| j > i));
    let place = |phase, state| if servers_first { state * phases + phase } else { phase * states + state };
    let pair = |place| {
        if servers_first { (place % phases, place / phases) } else { (place / states, place % states) }
    };
    let neighbours = |(phase, state): (usize, usize)| {
        let by_arrivals = jumps[phase].iter().map(move |&(next, rate)| (next, state, rate));
        by_arrivals.chain(servers.moves[state].iter().map(move |&(next, rate)| (phase, next, rate)))
    };

    let mut table = Matrix::zeros((phases * states, width));
    let mut end = phases * states;
    while end > 0 {
        let (mut start, mut scanned) = (end - 1, end);
        while scanned > start {
            scanned -= 1;
            start = neighbours(pair(scanned))
                .map(|(phase, state, _)| place(phase, state))
                .fold(start, usize::min);
        }
        let size = end - start;
        let mut block = Matrix::zeros((size, size + width));
        for (here, row) in (start..end).zip(block.rows_mut()) {
            control.check()?;
            let (phase, state) = pair(here);
            let (mut inside, mut out) = row.split_at(Axis(0), size);
            for (phase, state, rate) in neighbours((phase, state)) {
                match place(phase, state) {
                    next if next < end => inside[next - start] += rate,
                    _ => out.scaled_add(rate, &table.row(phase * states + state)),
                }
            }
            for (mark, &rate) in arrivals.exit.row(phase).indexed_iter() {
                out[mark * states + state] += rate;
                out[ups + downs + ARRIVALS] += rate;
            }
            let still_busy = ups + phases * fewer + phase * busy;
            for &(left, rate) in &servers.departures[state] {
                if ways.freed {
                    out[ups + phase * fewer + left] += rate;
                } else {
                    servers.starts[left]
                        .iter()
                        .for_each(|&(next, share)| out[still_busy + next] += rate * share);
                }
            }
            if let Some(rate) = ways.abandonment {
                out[still_busy + state] += rate;
            }
            out[ups + downs + TIME] += 1.0;
        }
        absorb(block.view_mut(), ups + downs, control)?;
        for (here, row) in (start..end).zip(block.rows()) {
            let (phase, state) = pair(here);
            table.row_mut(phase * states + state).assign(&row.slice(s![size..]));
        }
        end = start;
    }
    Ok(FirstPassage { table, ups, downs })
}

/// The passage of an arrival, which draws the next gap.
fn after_arrival(inside: &FirstPassage, arrivals: &Arrivals, servers: &Servers) -> FirstPassage {
    let mut table = Matrix::zeros((inside.ups, inside.table.ncols()));
    for (way, mut row) in table.rows_mut().into_iter().enumerate() {
        let (mark, state) = (way / servers.states(), way % servers.states());
        for (phase, &share) in arrivals.entry.row(mark).indexed_iter().filter(|&(_, &share)| share > 0.0) {
            row.scaled_add(share, &inside.table.row(phase * servers.states() + state));
        }
        row[way] += arrivals.repeat;
        row[inside.ups + inside.downs + ARRIVALS] += arrivals.repeat;
    }
    FirstPassage { table, ..*inside }
}
