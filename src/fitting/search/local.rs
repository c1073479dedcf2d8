//! The search over stages at a given order: a race of starts, and then a beam search, which keeps the best few
//! models and tries the moves from each.

use super::Search;
use super::bumps::bumps;
use super::moves::{Layout, Margins, Neighbourhood};
use super::settings::{BEAM, GIVEN};
use crate::Result;
use crate::fitting::data::sample::Point;
use crate::fitting::late_entry::InShares;
use crate::fitting::model::Model;
use crate::fitting::stages::{self, Stage, Staged, normalized, pack};
use crate::optimize::{Climb, Method, Round, pursue, race};
use crate::phase::Function;

/// A model whose sizes no transfer of phases improves.
#[derive(Clone)]
pub struct Balanced {
    pub climb: Climb,
    margins: Margins,
    is_expanded: bool,
}

pub struct Local<'a> {
    pub search: &'a Search<'a>,
    pub problem: InShares<'a>,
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
        let rounds = BEAM.start_rounds.map(|round| Round { survivors: effort * round.survivors, ..round });
        let mut finalists = self.race(starts, &rounds)?;
        finalists.truncate(effort.isqrt() * BEAM.start_rounds[rounds.len() - 1].survivors);
        if order > BEAM.many_phases * effort.isqrt()
            && finalists.first().is_some_and(|best| best.loglik() < self.rival)
        {
            return Ok(finalists.into_iter().next());
        }
        let mut budget = effort * (BEAM.work / (order * order)).max(BEAM.least_e_steps);
        finalists.extend(smaller.map(|stages| Climb::new(pack(&stages))));
        let (mut beam, mut seen) = (Vec::<Balanced>::new(), Vec::new());
        for round in 0..BEAM.most_rounds {
            self.search.span.part(GIVEN.progress[0], GIVEN.progress[1]).report_steps(round, 2, control);
            let share = budget / finalists.len().max(1);
            for (found, spent) in control.map(finalists, |climb| self.balance(climb, share))? {
                budget = budget.saturating_sub(spent);
                seen.push(found.climb.loglik());
                self.admit(found, &mut beam);
            }
            beam.sort_by(|a, b| b.climb.loglik().total_cmp(&a.climb.loglik()));
            beam.truncate(BEAM.width * effort.isqrt());
            let fresh: Vec<&Balanced> = beam.iter().filter(|found| !found.is_expanded).collect();
            let expanded = fresh.len();
            let moves = control.map(fresh, |found| self.moves(found))?.concat();
            beam.iter_mut().for_each(|found| found.is_expanded = true);
            budget = budget.saturating_sub(BEAM.e_steps_per_move * moves.len());
            if moves.is_empty() || budget == 0 {
                break;
            }
            let goal = beam[0].climb.loglik() - BEAM.goal * tolerance;
            let climbs = pursue(&self.problem, self.climbs(moves), goal, BEAM.pursuit, tolerance, control)?;
            // Many moves only lead back to a model that is known.
            let is_new = |climb: &Climb| {
                seen.iter().all(|seen| (seen - climb.loglik()).abs() > BEAM.known * tolerance)
            };
            finalists = Vec::new();
            for climb in climbs.into_iter().filter(is_new) {
                let is_copy = |better: &Climb| {
                    is_copy(better, &climb) || better.loglik() - climb.loglik() < BEAM.twin * tolerance
                };
                if finalists.len() < BEAM.finalists * expanded && !finalists.iter().any(is_copy) {
                    finalists.push(climb);
                }
            }
        }
        Ok(beam.into_iter().next().map(|found| found.climb))
    }

    /// Adds a model to the beam, in place of one that is nearly as likely.
    fn admit(&self, mut found: Balanced, beam: &mut Vec<Balanced>) {
        let lead = |other: &Balanced| found.climb.loglik() - other.climb.loglik();
        match beam.iter_mut().find(|other| lead(other).abs() < BEAM.worthwhile * self.search.tolerance) {
            Some(other) if lead(other) > 0.0 => {
                found.is_expanded = other.is_expanded;
                *other = found;
            }
            None if found.climb.loglik().is_finite() => beam.push(found),
            _ => {}
        }
    }

    fn climbs(&self, starts: Vec<Vec<Stage>>) -> Vec<Climb> {
        let is_allowed = |stages: &&Vec<Stage>| stages.iter().all(|stage| stage.size <= self.largest_stage);
        starts.iter().filter(is_allowed).map(|stages| Climb::new(pack(stages))).collect()
    }

    fn race(&self, starts: Vec<Vec<Stage>>, rounds: &[Round]) -> Result<Vec<Climb>> {
        race(&self.problem, self.climbs(starts), rounds, self.search.tolerance, is_copy, self.search.control)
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
        let mut thinned = Vec::new();
        if stages.len() > 1 && stages::order(&stages) == order {
            let singles = (0..stages.len()).filter(|&index| stages[index].size == 1);
            let thinner = singles.map(|index| self.layout.without(&stages, index)).collect();
            let cheapest = found.margins.losses.iter().copied().fold(f64::INFINITY, f64::min);
            let best = self.race(thinner, &[BEAM.thinning])?;
            let is_cheap = |climb: &&Climb| {
                found.climb.loglik() - climb.loglik() < cheapest + BEAM.thinning_slack * self.search.tolerance
            };
            thinned = best.iter().filter(is_cheap).map(|climb| normalized(climb.parameters())).collect();
        }
        let (layout, margins, bumps) = (self.layout, &found.margins, &self.bumps(&stages)?);
        Ok(Neighbourhood { layout, stages: &stages, margins, bumps, order, sample }.moves(thinned))
    }

    fn bumps(&self, stages: &[Stage]) -> Result<Vec<Stage>> {
        let Search { sample, order, entry, control, .. } = *self.search;
        if entry.time > 0.0 {
            return Ok(Vec::new());
        }
        let law = Model { form: self.layout.form(), parameters: pack(stages) }.positive_part()?;
        let observed: Vec<Point> = sample.sketch.iter().map(|&(time, weight)| (time.ln(), weight)).collect();
        let total = sample.sketch.iter().map(|point| point.1).sum();
        let expected = |times: &[f64]| {
            let densities = law.values(Function::Pdf, times, control)?;
            Ok(densities.iter().zip(times).map(|(density, time)| total * density * time).collect())
        };
        bumps(&observed, &expected, total, order.min(self.largest_stage).max(2))
    }

    /// Takes branches away while that costs nothing, as it does for two that are alike.
    pub fn pruned(&self, mut climb: Climb) -> Result<Climb> {
        let floor = climb.loglik() - BEAM.harmless * self.search.tolerance;
        loop {
            let mut stages = normalized(climb.parameters());
            stages.sort_by(|a, b| a.mean.total_cmp(&b.mean));
            let fewer =
                (0..stages.len()).filter(|_| stages.len() > 1).map(|i| self.layout.without(&stages, i));
            match self.race(fewer.collect(), &BEAM.pruning_rounds)?.pop() {
                Some(best) if best.loglik() > floor => climb = best,
                _ => return Ok(climb),
            }
        }
    }

    /// Joins the stages in a row that have become one, and drops those that nothing enters.
    fn simplify(&self, climb: Climb) -> Result<Climb> {
        let Search { tolerance, sample, .. } = *self.search;
        let mut stages = normalized(climb.parameters());
        let (count, unused) = (stages.len(), BEAM.unused * tolerance / sample.total_weight);
        for index in (0..count).rev() {
            let (stage, next) = (stages[index], stages.get(index + 1));
            if stage.weight > unused || stages.len() == 1 {
                continue;
            }
            let is_instant =
                next.is_some_and(|next| stage.mean < BEAM.instant * next.mean / next.size as f64);
            if self.layout == Layout::Parallel
                || is_instant
                || (next.is_none() && stage.weight < BEAM.unused_tail * unused)
            {
                stages = self.layout.without(&stages, index);
            } else if next.is_some_and(|next| (next.rate() / stage.rate()).ln().abs() < BEAM.equal_rates) {
                stages = self.layout.merged(&stages, index);
            }
        }
        if stages.len() == count {
            return Ok(climb);
        }
        let simpler = self.advance(Climb::new(pack(&stages)), BEAM.short_climb)?;
        Ok(if simpler.loglik() > climb.loglik() - BEAM.harmless * tolerance { simpler } else { climb })
    }

    /// Moves phases between stages, many at first and then single ones, while that gains and the
    /// `budget` of E-steps lasts. It also says about how many it spent.
    fn balance(&self, climb: Climb, budget: usize) -> Result<(Balanced, usize)> {
        let mut climb = self.simplify(self.advance(climb, BEAM.first_climb)?)?;
        let (mut margins, mut divisor) = (Margins::default(), BEAM.transfer_divisors[0]);
        let (cost, mut spent) =
            (2 * normalized(climb.parameters()).len() + BEAM.e_steps_per_transfer, BEAM.long_climb);
        for _ in 0..(budget / cost).clamp(1, BEAM.most_transfers) {
            spent += cost;
            let stages = stages::unpack(climb.parameters());
            let steps: Vec<usize> = stages.iter().map(|stage| (stage.size / divisor).max(1)).collect();
            margins = self.margins(&climb, &stages, &steps)?;
            let mut best: Option<Climb> = None;
            for resized in self.transfers(&stages, &steps, &margins) {
                let trial = self.advance(climb.nearby(pack(&resized)), BEAM.trial_climb)?;
                best = best.filter(|best| best.loglik() >= trial.loglik()).or(Some(trial));
            }
            let best = best.map(|best| {
                if best.loglik() < climb.loglik() { self.advance(best, BEAM.trial_climb) } else { Ok(best) }
            });
            match best.transpose()? {
                Some(best) if best.loglik() > climb.loglik() + self.search.tolerance => {
                    climb = self.advance(best, BEAM.short_climb)?
                }
                _ if steps.iter().any(|&step| step > 1) => divisor *= BEAM.transfer_divisors[1],
                _ => break,
            }
        }
        Ok((Balanced { climb: self.advance(climb, BEAM.long_climb)?, margins, is_expanded: false }, spent))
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

    /// The most promising transfers. The unused phases count as a last stage, which gives and takes for free.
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
        pairs.iter().take(BEAM.transfers).map(transferred).collect()
    }
}

/// Whether two climbs have stages of the same sizes and of about the same means.
fn is_copy(one: &Climb, other: &Climb) -> bool {
    let [one, other] = [one, other].map(|climb| Staged::of(climb.parameters()));
    one.sizes == other.sizes
        && one.speeds.iter().zip(other.speeds).all(|(a, b)| a.max(*b) < BEAM.copy_ratio * a.min(*b))
}
