//! Forward selection in one layout: add the stage that gains most, mend what it has disturbed, and repeat.

use super::additions;
use super::penalized::{Penalized, Sizes};
use crate::fitting::search::moves::Layout;
use crate::fitting::search::settings::STEPWISE;
use crate::fitting::span::Span;
use crate::fitting::stages::{self, Stage, Staged, normalized, pack};
use crate::optimize::{Climb, Method, Round, race};
use crate::{Control, Result};

/// The "log-likelihood" of each climb here is the penalized one.
pub struct Growth<'a> {
    pub objective: Penalized<'a>,
    pub most_parameters: usize,
    /// The gain of an iteration at which a climb has converged.
    pub tolerance: f64,
    pub control: &'a Control<'a>,
    pub span: Span,
}

impl Growth<'_> {
    /// The least gain for which one model replaces another.
    pub fn worthwhile(&self) -> f64 {
        STEPWISE.worthwhile * self.tolerance
    }

    pub fn scored(&self, stages: &[Stage]) -> Result<Climb> {
        self.advance(Climb::new(pack(stages)), Sizes::Whole, 0)
    }

    /// The best Erlang law.
    pub fn single_stage(&self) -> Result<Climb> {
        let Penalized { sample, limit, .. } = self.objective;
        let (mean, total) = (sample.mean(), sample.sketch.iter().map(|point| point.1).sum::<f64>());
        let spread =
            sample.sketch.iter().map(|(time, weight)| weight * (time / mean - 1.0).powi(2)).sum::<f64>();
        let mut starts = [1, ((total / spread).round() as usize).clamp(1, limit)]
            .map(|size| vec![Stage { size, mean, weight: 1.0 }])
            .to_vec();
        starts.dedup();
        starts.retain(|start| self.admits(start));
        let mut found = Vec::new();
        for start in starts {
            found.push(self.resized(Climb::new(pack(&start)))?);
        }
        found.sort_by(|a, b| b.loglik().total_cmp(&a.loglik()));
        self.mended(found.swap_remove(0), &[], false)
    }

    /// `start` and ever better models. It gives up once its gains are too small to reach `target`.
    pub fn grow(&self, start: Climb, target: f64) -> Result<Vec<Climb>> {
        let (mut path, mut current, mut misses) = (vec![start.clone()], start, 0);
        for step in 1..STEPWISE.most_stages {
            self.span.report_steps(step, STEPWISE.usual_stages, self.control);
            let Some(larger) = self.with_addition(&current)? else { break };
            let (best, gain) = (path[path.len() - 1].loglik(), larger.loglik() - current.loglik());
            if larger.loglik() > best + self.worthwhile() {
                path.push(larger.clone());
                misses = 0;
            } else {
                misses += 1;
            }
            // After a near miss, two more stages may do what one could not.
            let is_near = gain > -STEPWISE.near_miss * self.objective.criterion.penalty;
            let is_hopeless =
                target - larger.loglik() > STEPWISE.steps_to_come * gain.max(0.0) + self.stage_charge();
            if misses > usize::from(is_near) || is_hopeless {
                break;
            }
            current = larger;
        }
        let last = path[path.len() - 1].clone();
        if path.len() > 1 && target - last.loglik() < STEPWISE.steps_to_come * self.stage_charge() {
            let pruned = self.mended(last.clone(), &[], true)?;
            path.extend((pruned.loglik() > last.loglik()).then_some(pruned));
        }
        Ok(path)
    }

    /// The same stages with their best sizes.
    pub fn with_best_sizes(&self, stages: &[Stage]) -> Result<Climb> {
        let mut climb = self.resized(Climb::new(pack(stages)))?;
        let stages = normalized(climb.parameters());
        let count = if stages.len() <= STEPWISE.few_stages { stages.len() } else { 0 };
        let steps = (0..count).flat_map(|index| steps_in_size(&stages, index));
        let starts =
            steps.filter(|stages| self.admits(stages)).map(|stages| climb.nearby(pack(&stages))).collect();
        if let Some(best) = self.winner(starts, Sizes::Whole, &STEPWISE.mending_rounds)? {
            climb = if best.loglik() > climb.loglik() { best } else { climb };
        }
        Ok(climb)
    }

    /// Climbs with real sizes for the long stages, rounds them, and climbs again.
    pub fn resized(&self, mut climb: Climb) -> Result<Climb> {
        if Staged::of(climb.parameters()).sizes.iter().any(|&size| Sizes::Real.frees(size)) {
            climb = self.advance(climb, Sizes::Real, STEPWISE.iterations)?;
            climb = Climb::new(self.objective.rounded(climb.parameters()));
        }
        self.advance(climb, Sizes::Whole, STEPWISE.iterations)
    }

    /// What a stage of one phase is charged.
    fn stage_charge(&self) -> f64 {
        self.objective.criterion.penalty
    }

    fn admits(&self, stages: &[Stage]) -> bool {
        stages::parameter_count(stages) <= self.most_parameters
            && stages::order(stages) <= self.objective.limit
    }

    /// The best model with one more stage, unless none comes near to paying for it.
    fn with_addition(&self, parent: &Climb) -> Result<Option<Climb>> {
        let (stages, Penalized { layout, sample, limit, .. }) =
            (normalized(parent.parameters()), &self.objective);
        self.control.report_order(stages::order(&stages));
        let (mut starts, sizes) = match layout {
            Layout::Series => (additions::in_a_row(&stages, sample, *limit), Sizes::Whole),
            Layout::Parallel => {
                let residuals = self.objective.residuals(parent.parameters(), self.control)?;
                (additions::side_by_side(&stages, sample, residuals, *limit)?, Sizes::Real)
            }
        };
        starts.retain(|start| self.admits(start));
        let climb = |start: &Vec<Stage>| {
            // A new branch looks for its size from the outset, however small that is.
            let is_new =
                |stage: &Stage| sizes == Sizes::Real && !stages.iter().any(|old| old.mean == stage.mean);
            Climb::new(Sizes::freed(start, is_new))
        };
        let winner = self.winner(starts.iter().map(climb).collect(), sizes, &STEPWISE.adding_rounds)?;
        let Some(winner) = winner.map(|winner| self.resized(winner)).transpose()? else { return Ok(None) };
        let is_promising = winner.loglik() > parent.loglik() - STEPWISE.far_miss * self.stage_charge();
        is_promising.then(|| self.mended(winner, &stages, false)).transpose()
    }

    /// Makes small changes to the stages that `parent` does not have, while they gain.
    fn mended(&self, mut climb: Climb, parent: &[Stage], may_drop: bool) -> Result<Climb> {
        let (layout, mut settled) = (self.objective.layout, parent.to_vec());
        for _ in 0..STEPWISE.most_mendings {
            let stages = normalized(climb.parameters());
            let (mut resized, mut simpler) = (Vec::new(), Vec::new());
            for index in (0..stages.len()).filter(|&i| !settled.iter().any(|old| is_unmoved(old, &stages[i])))
            {
                resized.extend(steps_in_size(&stages, index));
                if layout == Layout::Series && index + 1 < stages.len() {
                    simpler.extend(layout.closed(&stages, index));
                    simpler.extend(may_drop.then(|| layout.merged(&stages, index)));
                }
                simpler.extend((may_drop && stages.len() > 1).then(|| layout.without(&stages, index)));
            }
            let resized =
                resized.iter().filter(|stages| self.admits(stages)).map(|stages| climb.nearby(pack(stages)));
            let starts = resized.chain(simpler.iter().map(|stages| Climb::new(pack(stages)))).collect();
            match self.winner(starts, Sizes::Whole, &STEPWISE.mending_rounds)? {
                Some(best) if best.loglik() > climb.loglik() + self.worthwhile() => {
                    let resized = self.resized(best.clone())?;
                    climb = if resized.loglik() > best.loglik() { resized } else { best };
                    settled = if may_drop { Vec::new() } else { stages };
                }
                _ => break,
            }
        }
        Ok(climb)
    }

    fn advance(&self, mut climb: Climb, sizes: Sizes, iterations: usize) -> Result<Climb> {
        climb.advance(
            &self.objective.with(sizes),
            Method::Accelerated,
            iterations,
            self.tolerance,
            self.control,
        )?;
        Ok(climb)
    }

    fn winner(&self, climbs: Vec<Climb>, sizes: Sizes, rounds: &[Round]) -> Result<Option<Climb>> {
        let ranked =
            race(&self.objective.with(sizes), climbs, rounds, self.tolerance, |_, _| false, self.control)?;
        Ok(ranked.into_iter().next().filter(|best| best.loglik().is_finite()))
    }
}

fn is_unmoved(old: &Stage, new: &Stage) -> bool {
    let is_near = |a: f64, b: f64| a.max(b) <= STEPWISE.unmoved * a.min(b);
    is_near(old.size as f64, new.size as f64)
        && is_near(old.mean, new.mean)
        && is_near(old.weight, new.weight)
}

/// With a phase more or less in a short stage, whose size matters too much to be found by rounding.
fn steps_in_size(stages: &[Stage], index: usize) -> impl Iterator<Item = Vec<Stage>> {
    let size = stages[index].size;
    [size + 1, size - 1].into_iter().filter(move |&new| new > 0 && size <= STEPWISE.short_stage).map(
        move |new| {
            let mut resized = stages.to_vec();
            resized[index].size = new;
            resized
        },
    )
}
