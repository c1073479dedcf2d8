//! The default fit: stepwise selection among models made of Erlang stages.
//!
//! A narrow peak or a delay takes hundreds of phases but only two numbers, so a criterion must count stages and not
//! phases. Stages side by side follow any number of peaks, and their E-step is cheap, so they go first. Stages in a
//! row need fewer parameters for a delay or a smooth tail, and include the free CF1, whose stages have one phase
//! each. Their E-step costs the square of the order, so they get more phases only while they may still win.

mod additions;
mod delay;
mod gamma_mixture;
mod growth;
mod penalized;
mod ties;

use super::moves::Layout;
use super::settings::STEPWISE;
use crate::Result;
use crate::fitting::ascent::Fitter;
use crate::fitting::data::compress::Grain;
use crate::fitting::data::sample::{Rows, Sample};
use crate::fitting::estep::likelihood::Form;
use crate::fitting::late_entry::Entry;
use crate::fitting::model::{Model, Structure};
use crate::fitting::span::Span;
use crate::fitting::stages::{self, Stage, normalized, pack};
use crate::optimize::{Climb, Criterion};
use delay::Shift;
use growth::Growth;
use penalized::Penalized;
use ties::Ties;

pub struct Stepwise<'a> {
    fitter: &'a Fitter<'a>,
    criterion: Criterion,
    /// The most phases of a model.
    limit: usize,
    ties: Option<Ties>,
    /// The data, compressed finely enough for `limit` phases.
    sample: Sample,
    span: Span,
}

pub struct Chosen {
    pub model: Model,
    /// The order, the lead in log-likelihood and the number of parameters of the other models on the way.
    pub rivals: Vec<(usize, f64, usize)>,
}

impl<'a> Stepwise<'a> {
    pub fn new(fitter: &'a Fitter<'a>, criterion: Criterion, largest: usize, span: Span) -> Self {
        let ties = Ties::find(&fitter.digest);
        let mut search =
            Self { fitter, criterion, limit: largest.max(1), ties, sample: Sample::default(), span };
        search.sample = search.compressed(search.limit);
        let nodes = |sample: &Sample| sample.times.iter().map(Vec::len).sum::<usize>();
        while nodes(&search.sample) > STEPWISE.most_nodes && search.limit > STEPWISE.series_limits[1] {
            search.limit /= 2;
            search.sample = search.compressed(search.limit);
        }
        search
    }

    pub fn run(&self) -> Result<Chosen> {
        let [side_by_side, in_a_row] = [Layout::Parallel, Layout::Series].map(|layout| self.on_all(layout));
        let mixtures = side_by_side.grow(side_by_side.single_stage()?, f64::NEG_INFINITY)?;
        let mixture = &mixtures[mixtures.len() - 1];
        // One phase can always be scored in a row, however far out a time lies.
        let exponential = in_a_row.scored(&[Stage { size: 1, mean: self.sample.mean(), weight: 1.0 }])?;
        let series = match self.fitter.options.structure {
            Structure::HyperErlang => exponential,
            _ => in_a_row.scored(&self.series(mixture.loglik())?)?,
        };
        // A tie, as for a single stage, goes to the mixture, whose final ascent is cheaper.
        let is_series = series.loglik() > mixture.loglik() + side_by_side.worthwhile();
        let stages = normalized(if is_series { &series } else { mixture }.parameters());
        let form = if is_series && stages.len() > 1 { Form::Stages } else { Form::Branches };

        let row = |climb: &Climb| {
            let stages = normalized(climb.parameters());
            let loglik = climb.loglik() + side_by_side.objective.charge(climb.parameters());
            (stages::order(&stages), loglik, stages::parameter_count(&stages))
        };
        let chosen = row(if is_series { &series } else { mixture });
        let others =
            mixtures.iter().rev().chain([&series]).map(row).filter(|row| row.1.is_finite() && *row != chosen);
        let rivals = others.map(|(order, loglik, count)| (order, loglik - chosen.1, count)).collect();
        let model = self.fitter.entry.to_weights(Model { form, parameters: pack(&stages) });
        Ok(Chosen { model, rivals })
    }

    /// A model of stages, with the sizes that suit these data.
    pub fn resized(&self, model: Model) -> Result<Model> {
        let is_series = matches!(model.form, Form::Stages);
        // So many phases in a row are a delay, whose size bears only on the edge, and is dear to fit.
        if is_series && model.order() > STEPWISE.most_growing_phases {
            return Ok(model);
        }
        let growth = self.on_all(if is_series { Layout::Series } else { Layout::Parallel });
        let climb =
            growth.with_best_sizes(&normalized(&self.fitter.entry.to_shares(model.clone()).parameters))?;
        let is_scored = climb.loglik().is_finite();
        Ok(if is_scored {
            self.fitter.entry.to_weights(Model { parameters: pack(&normalized(climb.parameters())), ..model })
        } else {
            model
        })
    }

    /// The best stages in a row that were found before it became clear that they cannot pass `rival`.
    fn series(&self, rival: f64) -> Result<Vec<Stage>> {
        let (mut best, judge) = (Vec::new(), self.on_all(Layout::Series));
        for (level, limit) in
            STEPWISE.series_limits.into_iter().map(|limit| limit.min(self.limit)).enumerate()
        {
            let (sample, levels) = (self.compressed(limit), STEPWISE.series_limits.len() as f64);
            let span = self.span.part(0.5, 1.0).part(level as f64 / levels, (level + 1) as f64 / levels);
            let growth = self.growth(Layout::Series, &sample, self.fitter.entry, limit, span);
            let (mut climb, mut target) = (Climb::default(), rival);
            if level == 0 {
                climb = growth.single_stage()?;
            }
            // Each compression has an error of its own.
            let known = if level == 0 { normalized(climb.parameters()) } else { best };
            let before = growth.scored(&known)?;
            target += before.loglik() - judge.scored(&known)?.loglik();
            if level > 0 {
                climb = growth.resized(before.clone())?;
                target -= STEPWISE.gain_to_come * (climb.loglik() - before.loglik());
            }
            if limit <= STEPWISE.most_growing_phases {
                climb = growth.grow(climb, target)?.pop().unwrap_or(before);
            } else if let Some(grown) = self.grown_behind_delay(&normalized(climb.parameters()), limit)? {
                let grown = growth.resized(Climb::new(pack(&grown)))?;
                climb = if grown.loglik() > climb.loglik() { grown } else { climb };
            }
            best = normalized(climb.parameters());
            let is_cramped = stages::order(&best) as f64 >= STEPWISE.cramped * limit as f64;
            if !is_cramped || limit == self.limit || (level > 0 && climb.loglik() < target) {
                break;
            }
        }
        Ok(best)
    }

    /// These stages with better ones behind their delay, if they begin with a long one.
    fn grown_behind_delay(&self, stages: &[Stage], limit: usize) -> Result<Option<Vec<Stage>>> {
        let Some((shift, shorter)) = Shift::of(stages) else { return Ok(None) };
        let Some(sample) = shift.subtracted(self.rows(limit)).map(Sample::new) else { return Ok(None) };
        let entry = Entry { time: (self.fitter.entry.time - shift.time).max(0.0), ..self.fitter.entry };
        let room = stages::order(&shorter) + STEPWISE.behind_delay;
        let growth = self.growth(Layout::Series, &sample, entry, room, Span::NONE);
        let path = growth.grow(growth.resized(Climb::new(pack(&shorter)))?, f64::NEG_INFINITY)?;
        let grown = path[1..].last().map(|grown| shift.added(normalized(grown.parameters())));
        Ok(grown.map(|grown| additions::squeezed(grown, limit)).filter(|grown| stages::order(grown) <= limit))
    }

    fn compressed(&self, limit: usize) -> Sample {
        Sample::new(self.rows(limit))
    }

    fn rows(&self, limit: usize) -> Rows {
        let grain = Grain::coarse(limit.min(STEPWISE.finest_panels));
        let rows = self.fitter.digest.compressed(grain);
        self.ties.iter().fold(rows, |rows, ties| ties.spread(rows, grain)).rounded()
    }

    fn on_all(&self, layout: Layout) -> Growth<'_> {
        self.growth(layout, &self.sample, self.fitter.entry, self.limit, self.span.part(0.0, 0.5))
    }

    fn growth<'b>(
        &'b self,
        layout: Layout,
        sample: &'b Sample,
        entry: Entry,
        limit: usize,
        span: Span,
    ) -> Growth<'b> {
        let events = (self.fitter.tolerances.rows * self.fitter.digest.share_of_events()).round();
        let least_std = self.ties.as_ref().map_or(0.0, Ties::least_std);
        Growth {
            objective: Penalized::new(layout, sample, entry, least_std, self.criterion, limit),
            most_parameters: ((events / STEPWISE.events_per_parameter) as usize)
                .max(1 + usize::from(events > 2.0)),
            tolerance: STEPWISE.slack * self.fitter.tolerances.search,
            control: self.fitter.control,
            span,
        }
    }
}
