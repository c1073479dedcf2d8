//! Probabilities and quantiles of the wait in a long buffer, from its transform.
//!
//! Such a wait has thousands of stiff phases, where stepping through time takes the square of their number.
//! Every answer here is NaN unless its estimated error is within the tolerance; the caller then steps.

mod fourier;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::acyclic::AcyclicLaw;
use crate::control::lock;
use crate::{Control, Result};
use fourier::{Curve, LogValue, Series};

/// A series serves an octave of times. Where its estimated relative error is too large, one for a quarter of
/// that range is tried, and so on. Refining does less and less, so each accepts more than the one before.
const TOLERANCES: [f64; 5] = [1e-10, 1e-10, 1e-9, 1e-9, 1e-8];
/// A Newton step from a relative miss this small leaves an error of about its square.
const LAST_MISS: f64 = 1e-8;
const MAX_ITERATIONS: usize = 200;

/// The refinement, and the leading bits of the times that it serves.
type Cell = (u32, u64);

pub struct Inversion {
    pub law: AcyclicLaw,
    /// The probability outside the atom.
    mass: f64,
    cells: Mutex<HashMap<Cell, Option<Arc<Series>>>>,
}

impl Inversion {
    pub fn new(law: AcyclicLaw) -> Self {
        let mass = if law.atom < 0.5 { 1.0 - law.atom } else { law.alpha.iter().sum() };
        Self { law, mass, cells: Mutex::default() }
    }

    pub fn log_density(&self, time: f64, control: &Control) -> Result<f64> {
        if time == 0.0 {
            return Ok(self
                .law
                .alpha
                .iter()
                .zip(&self.law.exits)
                .map(|(mass, rate)| mass * rate)
                .sum::<f64>()
                .ln());
        }
        let found = self.refine(Curve::Density, time, f64::NEG_INFINITY, control)?;
        Ok(found.map_or(f64::NAN, |(value, _)| value))
    }

    pub fn hazard(&self, time: f64, control: &Control) -> Result<f64> {
        Ok((self.log_density(time, control)? - self.tail(true, time, f64::NEG_INFINITY, control)?).exp())
    }

    /// The log of the survival function, or else of the cdf. Near one it comes from the other tail.
    pub fn log_tail(&self, upper: bool, time: f64, control: &Control) -> Result<f64> {
        let rough = self.tail(upper, time, 0.0, control)?;
        if rough > 0.5f64.ln() {
            return Ok((-self.tail(!upper, time, f64::NEG_INFINITY, control)?.exp()).ln_1p());
        }
        self.tail(upper, time, f64::NEG_INFINITY, control)
    }

    /// The same tail itself, which near one needs fewer digits of the other.
    pub fn probability(&self, upper: bool, time: f64, control: &Control) -> Result<f64> {
        let other = self.tail(!upper, time, 0.0, control)?.exp();
        if other < 0.5 {
            Ok(1.0 - other)
        } else {
            Ok(self.tail(upper, time, f64::NEG_INFINITY, control)?.exp())
        }
    }

    /// The log of a tail, accurate relative to itself or to `exp(enough)`.
    fn tail(&self, upper: bool, time: f64, enough: f64, control: &Control) -> Result<f64> {
        if time == 0.0 {
            return Ok(if upper { self.mass } else { self.law.atom }.ln());
        }
        let (curve, enough) =
            if upper { (Curve::Above, enough) } else { (Curve::Below, enough.max(self.law.atom.ln())) };
        let part = self.refine(curve, time, enough, control)?.map_or(f64::NAN, |(value, _)| value);
        Ok(if upper || self.law.atom == 0.0 { part } else { (self.law.atom + part.exp()).ln() })
    }

    /// The time at which a tail equals `probability`, by Newton's method on its log within a bracket.
    pub fn quantile(&self, upper: bool, probability: f64, typical: f64, control: &Control) -> Result<f64> {
        let (above, below) = match upper {
            true => (probability, self.mass - probability),
            false => (1.0 - probability, probability - self.law.atom),
        };
        if !(0.0..=1.0).contains(&probability) {
            return Ok(f64::NAN);
        } else if below <= 0.0 || above == 0.0 {
            return Ok(if below <= 0.0 { 0.0 } else { f64::INFINITY });
        }
        let (curve, target, rising) =
            if above < below { (Curve::Above, above.ln(), -1.0) } else { (Curve::Below, below.ln(), 1.0) };
        let (mut early, mut time, mut late) = (0.0, typical / self.mass, f64::INFINITY);
        for _ in 0..MAX_ITERATIONS {
            let Some((value, series)) = self.refine(curve, time, target, control)? else { break };
            let miss = rising * (value - target);
            *(if miss < 0.0 { &mut early } else { &mut late }) = time;
            let step = -miss * (value - series.read(Curve::Density, time).value - time.ln()).exp();
            let newton = time * step.clamp(-4.0, 1.0).exp();
            if miss.abs() < LAST_MISS {
                return Ok(if step.abs() < 1e-4 { newton } else { time });
            }
            time = match late {
                _ if early < newton && newton < late && step != 0.0 => newton,
                f64::INFINITY => 2.0 * time,
                _ => early.midpoint(late),
            };
        }
        Ok(f64::NAN)
    }

    /// The log of a curve from the coarsest series that is accurate relative to it or to `exp(enough)`.
    fn refine(
        &self,
        curve: Curve,
        time: f64,
        enough: f64,
        control: &Control,
    ) -> Result<Option<(f64, Arc<Series>)>> {
        for (refinement, tolerance) in (0..).zip(TOLERANCES).filter(|_| (1e-290..1e290).contains(&time)) {
            let Some(series) = self.series(refinement, time, control)? else { break };
            let mut found = series.read(curve, time);
            if curve != Curve::Density {
                let other =
                    series.read(if curve == Curve::Above { Curve::Below } else { Curve::Above }, time);
                let complement = LogValue {
                    value: (self.mass - other.value.exp()).max(0.0).ln(),
                    error: (other.error.exp() + f64::EPSILON * self.mass).ln(),
                };
                found = if complement.error < found.error { complement } else { found };
            }
            if found.error <= tolerance.ln() + found.value.max(enough) {
                return Ok(Some((found.value, series)));
            }
        }
        Ok(None)
    }

    fn series(&self, refinement: u32, time: f64, control: &Control) -> Result<Option<Arc<Series>>> {
        let dropped = 52 - 2 * refinement;
        let leading = time.to_bits() >> dropped;
        if let Some(known) = lock(&self.cells).get(&(refinement, leading)) {
            return Ok(known.clone());
        }
        let (first, last) = (f64::from_bits(leading << dropped), f64::from_bits((leading + 1) << dropped));
        let period = last * f64::from(6 * (refinement.min(2) + 1));
        let series = Series::new(&self.law, first, last, period, control)?.map(Arc::new);
        lock(&self.cells).insert((refinement, leading), series.clone());
        Ok(series)
    }
}
