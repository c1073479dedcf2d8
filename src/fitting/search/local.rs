//! The search over stages: a race of starts, then a beam that resizes, splits and dissolves stages.

use super::Search;
use super::moves::{Layout, Margins, Neighbourhood};
use crate::Result;
use crate::fitting::estep::likelihood::Problem;
use crate::fitting::stages::{self, Stage, Staged, normalized, pack};
use crate::optimize::{Climb, Method, Round, race};

/// A neighbour must gain this many times the tolerance of an iteration to be searched in its turn.
const WORTHWHILE: f64 = 20.0;
const BEAM: usize = 2;
/// Stages whose means differ by less than this ratio are on their way to the same model.
const COPY_RATIO: f64 = 1.3;
const MAX_ROUNDS: u32 = 12;
const MAX_TRANSFERS: usize = 20;
/// The E-steps of a beam, times the square of the order, which is about what one of them costs.
const WORK: usize = 50_000_000;
const LEAST_E_STEPS: usize = 1000;
/// Beyond this order the beam is dear, and runs only if its starts have shown that the data call for stages.
const MANY_PHASES: usize = 64;

/// A model whose sizes no transfer of phases improves.
#[derive(Clone)]
pub struct Balanced {
    pub climb: Climb,
    margins: Margins,
    is_expanded: bool,
}

pub struct Local<'a> {
    pub search: &'a Search<'a>,
    pub problem: Problem<'a>,
    pub layout: Layout,
    /// One for a mixture of exponentials.
    pub largest_stage: usize,
    /// The log-likelihood that smooth starts have reached.
    pub rival: f64,
}

impl Local<'_> {
    /// The best stages that the `starts` lead to. Those of `smaller`, a fit of a lower order, join the beam.
    pub fn run(&self, starts: Vec<Vec<Stage>>, smaller: Option<Vec<Stage>>) -> Result<Option<Climb>> {
        let Search { order, effort, control, tolerance, .. } = *self.search;
        let width = BEAM * effort.isqrt();
        let rounds =
            [Round { iterations: 6, survivors: 14 * effort }, Round { iterations: 10, survivors: 3 * width }];
        let mut finalists = self.race(starts, &rounds)?;
        if order > MANY_PHASES * effort.isqrt()
            && finalists.first().is_some_and(|best| best.loglik() < self.rival)
        {
            return Ok(finalists.into_iter().next());
        }
        let mut budget = effort * (WORK / (order * order)).max(LEAST_E_STEPS);
        finalists.extend(smaller.map(|stages| Climb::new(pack(&stages))));
        let mut beam: Vec<Balanced> = Vec::new();
        for round in 0..MAX_ROUNDS {
            self.search.report(0.3 + 0.6 * f64::from(round) / f64::from(round + 2));
            let share = budget / finalists.len().max(1);
            for (mut found, spent) in control.map(finalists, |climb| self.balance(climb, share))? {
                budget = budget.saturating_sub(spent);
                let is_alike = |other: &Balanced| {
                    (other.climb.loglik() - found.climb.loglik()).abs() < WORTHWHILE * tolerance
                };
                match beam.iter_mut().find(|other| is_alike(other)) {
                    Some(other) if other.climb.loglik() < found.climb.loglik() => {
                        found.is_expanded = other.is_expanded;
                        *other = found;
                    }
                    Some(_) => {}
                    None => beam.push(found),
                }
            }
            beam.retain(|found| found.climb.loglik().is_finite());
            beam.sort_by(|a, b| b.climb.loglik().total_cmp(&a.climb.loglik()));
            beam.truncate(width);
            let fresh: Vec<&Balanced> = beam.iter().filter(|found| !found.is_expanded).collect();
            let expanded = fresh.len();
            let moves = control.map(fresh, |found| self.moves(found))?.concat();
            beam.iter_mut().for_each(|found| found.is_expanded = true);
            // The race takes about seven E-steps a move.
            budget = budget.saturating_sub(7 * moves.len());
            if moves.is_empty() || budget == 0 {
                break;
            }
            let rounds = [
                Round { iterations: 6, survivors: 2 + 4 * expanded },
                Round { iterations: 12, survivors: 2 * expanded },
            ];
            finalists = self.race(moves, &rounds)?;
        }
        Ok(beam.into_iter().next().map(|found| found.climb))
    }

    fn race(&self, mut starts: Vec<Vec<Stage>>, rounds: &[Round]) -> Result<Vec<Climb>> {
        starts.retain(|stages| stages.iter().all(|stage| stage.size <= self.largest_stage));
        let climbs = starts.iter().map(|stages| Climb::new(pack(stages))).collect();
        race(&self.problem, climbs, rounds, self.search.tolerance, is_copy, self.search.control)
    }

    fn advance(&self, mut climb: Climb, iterations: usize) -> Result<Climb> {
        climb.advance(
            &self.problem,
            Method::Accelerated,
            iterations,
            self.search.tolerance,
            self.search.control,
        )?;
        Ok(climb)
    }

    fn moves(&self, found: &Balanced) -> Result<Vec<Vec<Stage>>> {
        let (stages, Search { order, sample, .. }) = (normalized(found.climb.parameters()), *self.search);
        let mut thinned = None;
        if stages.len() > 1 && stages::order(&stages) == order {
            let singles = (0..stages.len()).filter(|&index| stages[index].size == 1);
            let thinner = singles.map(|index| self.layout.without(&stages, index)).collect();
            let cheapest = found.margins.losses.iter().copied().fold(f64::INFINITY, f64::min);
            let best = self.race(thinner, &[Round { iterations: 3, survivors: 1 }])?.pop();
            let is_cheap = |climb: &Climb| {
                found.climb.loglik() - climb.loglik() < cheapest + 250.0 * self.search.tolerance
            };
            thinned = best.filter(is_cheap).map(|climb| normalized(climb.parameters()));
        }
        let neighbourhood =
            Neighbourhood { layout: self.layout, stages: &stages, margins: &found.margins, order, sample };
        Ok(neighbourhood.moves(thinned))
    }

    /// Takes branches away while that costs nothing, as it does for two that are alike.
    pub fn pruned(&self, mut climb: Climb) -> Result<Climb> {
        let floor = climb.loglik() - 5.0 * self.search.tolerance;
        loop {
            let mut stages = normalized(climb.parameters());
            stages.sort_by(|a, b| a.mean.total_cmp(&b.mean));
            let fewer =
                (0..stages.len()).filter(|_| stages.len() > 1).map(|i| self.layout.without(&stages, i));
            let rounds = [Round { iterations: 3, survivors: 2 }, Round { iterations: 20, survivors: 1 }];
            match self.race(fewer.collect(), &rounds)?.pop() {
                Some(best) if best.loglik() > floor => climb = best,
                _ => return Ok(climb),
            }
        }
    }

    /// Joins the stages in a row that have become one, and drops those that nothing enters.
    fn simplify(&self, climb: Climb) -> Result<Climb> {
        let Search { tolerance, sample, .. } = *self.search;
        let mut stages = normalized(climb.parameters());
        let (count, unused) = (stages.len(), 10.0 * tolerance / sample.total_weight);
        for index in (0..count).rev() {
            let (stage, next) = (stages[index], stages.get(index + 1));
            if stage.weight > unused || stages.len() == 1 {
                continue;
            }
            let is_instant = next.is_some_and(|next| stage.mean < 0.1 * next.mean / next.size as f64);
            if self.layout == Layout::Parallel
                || is_instant
                || (next.is_none() && stage.weight < 1e-3 * unused)
            {
                stages = self.layout.without(&stages, index);
            } else if next.is_some_and(|next| (next.rate() / stage.rate()).ln().abs() < 0.1) {
                stages = self.layout.merged(&stages, index);
            }
        }
        if stages.len() == count {
            return Ok(climb);
        }
        let simpler = self.advance(Climb::new(pack(&stages)), 6)?;
        Ok(if simpler.loglik() > climb.loglik() - 5.0 * tolerance { simpler } else { climb })
    }

    /// Moves phases between stages, many at first and then single ones, while that gains and the
    /// `budget` of E-steps lasts. It also says about how many it spent.
    fn balance(&self, climb: Climb, budget: usize) -> Result<(Balanced, usize)> {
        let mut climb = self.simplify(self.advance(climb, 4)?)?;
        let (mut margins, mut divisor) = (Margins::default(), 4);
        let (cost, mut spent) = (2 * normalized(climb.parameters()).len() + 16, 30);
        for _ in 0..(budget / cost).clamp(1, MAX_TRANSFERS) {
            spent += cost;
            let stages = stages::unpack(climb.parameters());
            let steps: Vec<usize> = stages.iter().map(|stage| (stage.size / divisor).max(1)).collect();
            margins = self.margins(&climb, &stages, &steps)?;
            let mut best: Option<Climb> = None;
            for resized in self.transfers(&stages, &steps, &margins) {
                let trial = self.advance(climb.nearby(pack(&resized)), 3)?;
                best = best.filter(|best| best.loglik() >= trial.loglik()).or(Some(trial));
            }
            let best = best
                .map(|best| if best.loglik() < climb.loglik() { self.advance(best, 3) } else { Ok(best) });
            match best.transpose()? {
                Some(best) if best.loglik() > climb.loglik() + self.search.tolerance => {
                    climb = self.advance(best, 6)?
                }
                _ if steps.iter().any(|&step| step > 1) => divisor *= 3,
                _ => break,
            }
        }
        Ok((Balanced { climb: self.advance(climb, 30)?, margins, is_expanded: false }, spent))
    }

    /// Scores each stage with `steps` phases more and less, at the same mean.
    fn margins(&self, climb: &Climb, stages: &[Stage], steps: &[usize]) -> Result<Margins> {
        let change = |index: usize, size: usize| {
            if size == 0 || size > self.largest_stage || !climb.loglik().is_finite() {
                return Ok(f64::NEG_INFINITY);
            }
            let mut resized = stages.to_vec();
            resized[index].size = size;
            let probe = self.advance(Climb::new(pack(&resized)), 0)?;
            Ok((probe.loglik() - climb.loglik()) / steps[index] as f64)
        };
        let (gains, losses) = (0..stages.len())
            .map(|i| Ok((change(i, stages[i].size + steps[i])?, -change(i, stages[i].size - steps[i])?)))
            .collect::<Result<_>>()?;
        Ok(Margins { gains, losses })
    }

    /// The two most promising transfers. The unused phases count as a last stage, which gives and takes for free.
    fn transfers(&self, stages: &[Stage], steps: &[usize], margins: &Margins) -> Vec<Vec<Stage>> {
        let (pool, unused) = (stages.len(), self.search.order - stages::order(stages));
        let loss = |from: usize| {
            margins.losses.get(from).copied().unwrap_or(if unused > 0 { 0.0 } else { f64::INFINITY })
        };
        let gain = |to: usize| margins.gains.get(to).copied().unwrap_or(0.0);
        let pairs = (0..=pool).flat_map(|from| (0..=pool).map(move |to| (gain(to) - loss(from), from, to)));
        let mut pairs: Vec<_> = pairs.filter(|&(worth, from, to)| from != to && worth.is_finite()).collect();
        pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
        let transferred = |&(_, from, to): &(f64, usize, usize)| {
            let mut resized = stages.to_vec();
            let count = steps
                .get(from)
                .unwrap_or(&unused)
                .min(&steps.get(to).map_or(usize::MAX, |step| 2 * step - 1))
                .to_owned();
            resized.get_mut(from).into_iter().for_each(|stage| stage.size -= count);
            resized.get_mut(to).into_iter().for_each(|stage| stage.size += count);
            resized
        };
        pairs.iter().take(2).map(transferred).collect()
    }
}

/// Whether two climbs have stages of the same sizes and of about the same means.
fn is_copy(one: &Climb, other: &Climb) -> bool {
    let [one, other] = [one, other].map(|climb| Staged::of(climb.parameters()));
    one.sizes == other.sizes
        && one.speeds.iter().zip(other.speeds).all(|(a, b)| a.max(*b) < COPY_RATIO * a.min(*b))
}
