//! The way of a fit: read the data once, search on a compressed copy, and finish with the final ascent.

use super::ascent::Fitter;
use super::data::compress::Grain;
use super::data::observations::Observations;
use super::data::sample::Sample;
use super::estep::likelihood::Form;
use super::model::{Model, Structure};
use super::search::{Search, Stepwise};
use super::span::Span;
use super::stages;
use crate::optimize::{Criterion, Method, Selection, Stop};
use crate::{Control, Result, ensure};

/// The orders that are tried in turn where every phase is free.
const ORDERS: [usize; 18] = [1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 65, 80, 100];
/// That trial ends after this many orders in a row that are no better.
const PATIENCE: usize = 3;
/// How many orders between the neighbours of the best one are then tried.
const BISECTIONS: usize = 4;
/// The search's usual share of the time of a fit.
const SEARCH_SHARE: f64 = 0.8;

#[derive(Debug, Clone)]
pub enum Task {
    /// Search among the models of this order.
    Given(usize),
    /// Search among the models of up to `largest` phases.
    Choose { criterion: Criterion, largest: usize },
    /// Ascend from a user's start, whose zeros and sizes are kept.
    Follow(Model),
    /// Ascend roughly from a fit to similar data. The sizes of its stages are fitted again if a `criterion` chose them.
    Refit { model: Model, criterion: Option<Criterion>, largest: usize },
}

#[derive(Debug, Clone)]
pub struct FitOptions {
    pub structure: Structure,
    pub method: Method,
    pub max_iterations: usize,
    /// The gain per observation and iteration at which the final ascent stops.
    pub tolerance: Option<f64>,
    /// For the nodes of a density: the log-likelihood of that density itself, which no model can pass.
    pub ceiling: Option<f64>,
    /// A multiple of the usual number of starts.
    pub effort: usize,
    pub seed: u64,
}

#[derive(Debug, Clone)]
pub struct FitInfo {
    /// In the unit of the data. Its weights leave out the atom.
    pub model: Model,
    pub atom: f64,
    /// The order that was asked for or chosen. A mixture may use fewer phases.
    pub order: usize,
    pub loglik: f64,
    pub parameter_count: usize,
    pub stop: Stop,
    pub history: Vec<f64>,
    /// The order, log-likelihood and number of parameters of the models among which this one was chosen.
    pub compared: Vec<(usize, f64, usize)>,
}

pub fn fit(
    observations: Observations,
    task: Task,
    options: &FitOptions,
    span: Span,
    control: &Control,
) -> Result<FitInfo> {
    let fitter = Fitter::new(observations, options, control)?;
    match task {
        Task::Given(order) => of_order(&fitter, order, None, span),
        Task::Choose { criterion, largest } => match (options.method, options.structure) {
            (Method::Em, _) | (_, Structure::Hyperexponential) => by_order(&fitter, criterion, largest, span),
            (_, Structure::Cf1 | Structure::HyperErlang) => by_stages(&fitter, criterion, largest, span),
            (_, Structure::General) => {
                let staged = by_stages(&fitter, criterion, largest, span.part(0.0, 0.1))?;
                let free = by_order(&fitter, criterion, largest, span.part(0.1, 1.0))?;
                let value = |fit: &FitInfo| criterion.value(fit.loglik, fit.parameter_count);
                Ok(if value(&free) <= value(&staged) { free } else { staged })
            }
        },
        Task::Follow(start) => fitter.ascend(fitter.at_best_scale(start)?, span),
        Task::Refit { model, criterion, largest } => {
            let model = model.stretched(1.0 / fitter.digest.unit);
            let start = match (&model.form, criterion) {
                (Form::Stages | Form::Branches, Some(criterion)) => {
                    Stepwise::new(&fitter, criterion, largest, span).resized(model)?
                }
                _ => fitter.entry.to_weights(fitter.entry.to_shares(model).loosened()),
            };
            fitter.ascend_roughly(start)
        }
    }
}

/// The best fit of this order that the search finds. It is no worse than `smaller`.
fn of_order(fitter: &Fitter, order: usize, smaller: Option<&Model>, span: Span) -> Result<FitInfo> {
    ensure!(order > 0, "phases is 0; it must be at least 1");
    let (&FitOptions { structure, method, effort, seed, .. }, control) = (fitter.options, fitter.control);
    let search = Search {
        sample: &Sample::new(fitter.digest.compressed(Grain::coarse(order)).rounded()),
        order,
        tolerance: fitter.tolerances.search,
        ceiling: fitter.ceiling(),
        entry: fitter.entry,
        effort,
        seed,
        control,
        span: span.part(0.0, SEARCH_SHARE),
    };
    let ascend = |start, from| Ok(FitInfo { order, ..fitter.ascend(start, span.part(from, 1.0))? });
    if method == Method::Em {
        return ascend(search.plain_start(structure)?, 0.0);
    }
    let in_fit_unit = |model: &Model| model.clone().stretched(1.0 / fitter.digest.unit);
    let smaller = smaller.filter(|model| !matches!(model.form, Form::Pattern(_))).map(in_fit_unit);
    let fit = ascend(search.run(structure, smaller.as_ref())?, SEARCH_SHARE)?;
    // Every model of two phases has an acyclic form.
    if structure != Structure::General || order <= 2 {
        return Ok(fit);
    }
    let general = ascend(search.general(&in_fit_unit(&fit.model))?, SEARCH_SHARE)?;
    Ok(if general.loglik > fit.loglik { general } else { fit })
}

/// The best model made of Erlang stages.
fn by_stages(fitter: &Fitter, criterion: Criterion, largest: usize, span: Span) -> Result<FitInfo> {
    let chosen = Stepwise::new(fitter, criterion, largest, span.part(0.0, SEARCH_SHARE)).run()?;
    let mut fit = fitter.ascend(chosen.model, span.part(SEARCH_SHARE, 1.0))?;
    // The ascent may have emptied a stage.
    let mut stages = stages::unpack(&fit.model.parameters);
    let is_series = matches!(fit.model.form, Form::Stages);
    stages.truncate(stages.iter().rposition(|stage| stage.weight > 0.0).map_or(1, |last| last + 1));
    stages.retain(|stage| is_series || stage.weight > 0.0);
    let atoms = usize::from(fit.atom > 0.0);
    (fit.order, fit.parameter_count) = (stages::order(&stages), stages::parameter_count(&stages) + atoms);
    fit.model.parameters = stages::pack(&stages);
    let rivals = chosen.rivals.iter().map(|&(order, lead, count)| (order, fit.loglik + lead, count + atoms));
    fit.compared = [(fit.order, fit.loglik, fit.parameter_count)].into_iter().chain(rivals).collect();
    fit.compared.sort_by_key(|row| row.0);
    fit.compared.dedup_by_key(|row| row.0);
    Ok(fit)
}

/// The best of rising orders, each of which also starts from the fit before it.
fn by_order(fitter: &Fitter, criterion: Criterion, largest: usize, span: Span) -> Result<FitInfo> {
    let offer = |selection: &mut Selection<FitInfo>, order: usize| -> Result<()> {
        fitter.control.report_order(order);
        let (fits, steps) = (selection.fits(), (ORDERS.len() + BISECTIONS) as f64);
        let smaller = fits.range(..order).next_back().map(|(_, fit)| &fit.model);
        let span = span.part(fits.len() as f64 / steps, (fits.len() + 1) as f64 / steps);
        let fit = of_order(fitter, order, smaller, span)?;
        selection.offer(order, fit.loglik, fit.parameter_count, fit);
        Ok(())
    };
    // No more parameters than observations.
    let largest = largest.min((fitter.tolerances.rows as usize).div_ceil(2)).max(1);
    let mut selection = Selection::new(criterion);
    for order in ORDERS.into_iter().take_while(|&order| order <= largest) {
        if selection.misses() < PATIENCE {
            offer(&mut selection, order)?;
        }
    }
    for _ in 0..BISECTIONS {
        let Some(order) = selection.untried_neighbour() else { break };
        offer(&mut selection, order)?;
    }
    let compared =
        selection.fits().values().map(|fit| (fit.order, fit.loglik, fit.parameter_count)).collect();
    Ok(FitInfo { compared, ..selection.fits()[&selection.best()].clone() })
}
