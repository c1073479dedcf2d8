//! The changes of time that turn a phase-type `Y` into a law with another kind of tail (Albrecher and Bladt,
//! "Inhomogeneous phase-type distributions and heavy tails"), with the derivatives that a fit needs.
//!
//! While it is fitted, a transform works on logarithms, from `z = log u` to `v = log y`, and is scaled so that
//! `u = 1` gives `y = 1`. With the data centred there, a change of its shape hardly calls for a change of the rates.

/// The largest `|v|`, which keeps the residuals within the 100 decades that a fit takes. A bound or an entry time that
/// lies further below is as good as zero, and is moved up to here.
pub const WIDEST_LOG: f64 = 110.0;

/// How `y` grows with the time `u`, but for a constant factor. `a` is the shape.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transform {
    /// `u`
    Identity,
    /// `log(1 + a u)`
    Pareto,
    /// `u^a`
    Weibull,
    /// `exp(a u) - 1`
    Gompertz,
}

/// A number, and its derivatives by `z` and by the log of the shape.
#[derive(Debug, Clone, Copy, Default)]
pub struct Dual {
    pub value: f64,
    pub by_z: f64,
    pub by_shape: f64,
}

/// A transform with its shape.
#[derive(Debug, Clone, Copy)]
pub struct TimeChange {
    pub transform: Transform,
    shape: f64,
    log_shape: f64,
    /// What `v` would be at `z = 0` without the scaling.
    origin: Dual,
}

impl Transform {
    /// The shape that stands for a user's `parameter`, where times are in units of `exp(log_unit)`.
    pub fn shape(self, parameter: f64, log_unit: f64) -> f64 {
        match self {
            Self::Identity | Self::Weibull => parameter,
            Self::Pareto => (log_unit - parameter.ln()).exp(),
            Self::Gompertz => (log_unit + parameter.ln()).exp(),
        }
    }
}

impl TimeChange {
    pub const NONE: Self = Self {
        transform: Transform::Identity,
        shape: 1.0,
        log_shape: 0.0,
        origin: Dual { value: 0.0, by_z: 1.0, by_shape: 0.0 },
    };

    pub fn new(transform: Transform, shape: f64) -> Self {
        let unscaled = Self { transform, shape, log_shape: shape.ln(), origin: Dual::default() };
        Self { origin: unscaled.at(0.0).0, ..unscaled }
    }

    /// `v`, and the log of `dv / dz`.
    #[inline(always)]
    pub fn at(&self, z: f64) -> (Dual, Dual) {
        // Where the shape multiplies the time, its derivatives are those by `z`.
        let shifted = |value, by_z| Dual { value, by_z, by_shape: by_z };
        let log_product = z + self.log_shape;
        let (v, log_slope) = match self.transform {
            Transform::Identity => (Dual { value: z, by_z: 1.0, by_shape: 0.0 }, Dual::default()),
            Transform::Weibull => (
                Dual { value: self.shape * z, by_z: self.shape, by_shape: self.shape * z },
                Dual { value: self.log_shape, by_z: 0.0, by_shape: 1.0 },
            ),
            Transform::Pareto => {
                let product = log_product.exp();
                let (y, share) = (product.ln_1p(), product / (1.0 + product));
                let v = y.ln();
                (shifted(v, share / y), shifted(log_product - y - v, 1.0 - share - share / y))
            }
            Transform::Gompertz => {
                let product = log_product.exp();
                let share = -(-product).exp_m1();
                let (slope, log_share) = (product / share, share.ln());
                (shifted(product + log_share, slope), shifted(log_product - log_share, 1.0 + product - slope))
            }
        };
        (
            Dual { value: v.value - self.origin.value, by_shape: v.by_shape - self.origin.by_shape, ..v },
            log_slope,
        )
    }

    /// For times in units of `exp(log_unit)`: the parameter that a user knows (`s`, `k` or `b`), and the log of the
    /// factor from our `y` to theirs.
    pub fn for_user(&self, log_unit: f64) -> (f64, f64) {
        match self.transform {
            Transform::Identity => (1.0, log_unit),
            Transform::Weibull => (self.shape, self.shape * log_unit),
            Transform::Pareto => ((log_unit - self.log_shape).exp(), self.origin.value),
            Transform::Gompertz => {
                ((self.log_shape - log_unit).exp(), self.origin.value + log_unit - self.log_shape)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Transform::*, *};

    #[test]
    fn a_users_parameter_gives_the_published_transform() {
        let (time, log_unit) = (7.0f64, 1.3);
        for (transform, parameter, y) in [
            (Identity, 1.0, time),
            (Pareto, 2.0, (time / 2.0).ln_1p()),
            (Weibull, 2.5, time.powf(2.5)),
            (Gompertz, 0.3, (0.3 * time).exp_m1() / 0.3),
        ] {
            let change = TimeChange::new(transform, transform.shape(parameter, log_unit));
            let (back, log_factor) = change.for_user(log_unit);
            assert!((back / parameter - 1.0).abs() < 1e-14, "{transform:?}");
            assert!(
                (change.at(time.ln() - log_unit).0.value + log_factor - y.ln()).abs() < 1e-13,
                "{transform:?}"
            );
        }
    }
}
