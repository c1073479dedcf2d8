//! The terms of the log-likelihood, for every kind of observation.
//!
//! A *node* is a time at which one of three functions of the model is evaluated: the density `f`, the survival
//! function `S` or the cdf `F`. Each observation is a term in the values at one or two nodes.
//!
//! | observation | term |
//! | --- | --- |
//! | exact at `t` | `log f(t)` |
//! | right-censored at `t` | `log S(t)` |
//! | left-censored at `t` | `log F(t)`, with the atom at zero |
//! | between `s` and `t` | `log (F(t) - F(s))` if it is early, and else `log (S(s) - S(t))` |
//! | entered at `s` | `-log S(s)` more |

use crate::numeric::dot;
use crate::numeric::simd::{exp, ln, vectorized};
use crate::phase::Function;
use crate::{Control, Result};

/// The function that is evaluated at a node.
pub const DENSITY: usize = 0;
pub const SURVIVAL: usize = 1;
pub const CDF: usize = 2;
pub const KINDS: [usize; 3] = [DENSITY, SURVIVAL, CDF];
pub const FUNCTIONS: [Function; 3] = [Function::LogPdf, Function::LogSf, Function::LogCdf];

/// One number for each node of each kind.
pub type PerNode = [Vec<f64>; 3];

/// An interval this narrow, relative to its place, counts as a density times its width: its two ends would cancel.
pub const NARROW: f64 = 1e-5;
/// The most lives that a row with an entry time stands for. They cancel from the gradient, and only shorten the
/// steps, so one late entry must not count in full. Plain EM needs them all, up to where the gradient loses its digits.
const UNSEEN: f64 = 3.0;
const UNSEEN_IN_PLAIN_EM: f64 = 1e6;
/// The least share of a probability that a difference keeps; below it only rounding is left.
const LEAST_SHARE: f64 = 1e-15;
/// So many differences are gathered, to take their exponentials and logarithms in SIMD.
const BATCH: usize = 64;

/// What the values of a model at the nodes amount to.
#[derive(Debug, Clone, Copy, Default)]
pub struct Score {
    pub loglik: f64,
    /// The expected number of lives that began, seen or not, among the rows with an entry time.
    pub cohort: f64,
    /// The likeliest mass at zero.
    pub atom: f64,
}

/// A log-likelihood as a function of the values at the nodes. This is all that an E-step knows of the data.
pub trait Scorer: Sync {
    /// Takes the log of each node's value, and sets `by_log` to the derivatives of the log-likelihood by those.
    fn score(&self, logs: &PerNode, by_log: &mut PerNode, control: &Control) -> Result<Score>;
}

/// The probability `value[larger] - value[smaller]`.
#[derive(Debug, Clone, Copy)]
struct Difference {
    kind: usize,
    larger: usize,
    smaller: usize,
    weight: f64,
}

#[derive(Debug, Clone, Copy)]
struct Single {
    kind: usize,
    node: usize,
    weight: f64,
}

#[derive(Debug, Clone, Default)]
pub struct Terms {
    /// The factor of each node's own logarithm. It is negative for an entry time.
    weights: PerNode,
    differences: Vec<Difference>,
    left: Vec<Single>,
    entries: Vec<Single>,
    /// The weight of exact zeros, and of the rows that are known not to be zero.
    pub zeros: f64,
    pub positives: f64,
    constant: f64,
    pub is_for_plain_em: bool,
}

/// Terms, with the times of their nodes. Each new term gets nodes of its own.
#[derive(Debug, Default)]
pub struct TermsAt {
    pub times: PerNode,
    pub terms: Terms,
}

impl TermsAt {
    /// Adds `weight` times the log of a function at `time`, and gives the node.
    pub fn push(&mut self, kind: usize, time: f64, weight: f64) -> usize {
        self.times[kind].push(time);
        self.terms.weights[kind].push(weight);
        self.times[kind].len() - 1
    }

    /// A time between two bounds, of which the lower may be zero. An early one keeps more digits in the cdf.
    pub fn push_between(&mut self, lower: f64, upper: f64, weight: f64, is_early: bool) {
        let kind = if is_early { CDF } else { SURVIVAL };
        if lower == 0.0 {
            let node = self.push(kind, upper, 0.0);
            self.terms.left.push(Single { kind, node, weight });
        } else if upper - lower > NARROW * upper {
            let (first, second) = (self.push(kind, lower, 0.0), self.push(kind, upper, 0.0));
            let (larger, smaller) = if is_early { (second, first) } else { (first, second) };
            self.terms.differences.push(Difference { kind, larger, smaller, weight });
        } else {
            self.push(DENSITY, lower.midpoint(upper), weight);
            self.terms.constant += weight * (upper - lower).max(f64::EPSILON * upper).ln();
        }
    }

    pub fn push_entry(&mut self, time: f64, weight: f64) {
        let node = self.push(SURVIVAL, time, -weight);
        self.terms.entries.push(Single { kind: SURVIVAL, node, weight });
    }

    /// Puts the nodes in the order of time, and joins equal ones.
    pub fn sorted(mut self) -> Self {
        let places = KINDS.map(|kind| {
            let (times, weights) = (&mut self.times[kind], &mut self.terms.weights[kind]);
            let mut nodes: Vec<(f64, f64, usize)> =
                times.drain(..).zip(weights.drain(..)).zip(0..).map(|((t, w), i)| (t, w, i)).collect();
            nodes.sort_unstable_by_key(|node| node.0.to_bits());
            let mut places = vec![0; nodes.len()];
            for equal in nodes.chunk_by(|a, b| a.0 == b.0) {
                equal.iter().for_each(|node| places[node.2] = times.len());
                times.push(equal[0].0);
                weights.push(equal.iter().map(|node| node.1).sum());
            }
            places
        });
        let Terms { differences, left, entries, .. } = &mut self.terms;
        for term in differences {
            (term.larger, term.smaller) = (places[term.kind][term.larger], places[term.kind][term.smaller]);
        }
        left.iter_mut().chain(entries).for_each(|term| term.node = places[term.kind][term.node]);
        self
    }
}

impl Terms {
    /// Whether values are subtracted, and so need more digits.
    pub fn has_differences(&self) -> bool {
        !(self.differences.is_empty() && self.left.is_empty())
    }

    /// The weight of the terms that hold a density.
    pub fn density_weight(&self) -> f64 {
        self.weights[DENSITY].iter().sum()
    }

    /// A left-censored time may be a zero too, which takes a small EM of its own.
    fn best_atom(&self, cdf: impl Fn(&Single) -> f64) -> f64 {
        if self.zeros == 0.0 {
            return 0.0;
        }
        let left: Vec<(f64, f64)> = self.left.iter().map(|term| (term.weight, cdf(term))).collect();
        let total = self.zeros + self.positives + left.iter().map(|term| term.0).sum::<f64>();
        let mut atom = self.zeros / total;
        for _ in 0..1000 {
            let hidden: f64 =
                left.iter().map(|(weight, cdf)| weight * atom / (atom + (1.0 - atom) * cdf)).sum();
            let last = std::mem::replace(&mut atom, (self.zeros + hidden) / total);
            if atom - last <= 1e-13 * atom {
                break;
            }
        }
        // Rows that entered late need some mass above zero, though they say nothing of how much.
        atom.min(1.0 - 1e-12)
    }
}

impl Scorer for Terms {
    fn score(&self, logs: &PerNode, by_log: &mut PerNode, _: &Control) -> Result<Score> {
        by_log.clone_from(&self.weights);
        let mut loglik =
            self.constant + KINDS.map(|k| accurate_dot(&self.weights[k], &logs[k])).iter().sum::<f64>();
        for batch in self.differences.chunks(BATCH) {
            // What the difference keeps of the larger value, and the log of that.
            let (mut shares, mut log_shares) = ([0.0; BATCH], [0.0; BATCH]);
            for (share, term) in shares.iter_mut().zip(batch) {
                *share = logs[term.kind][term.smaller] - logs[term.kind][term.larger];
            }
            vectorized(
                #[inline(always)]
                || {
                    for (share, log) in shares.iter_mut().zip(&mut log_shares).take(batch.len()) {
                        *share = (1.0 - exp(*share)).max(LEAST_SHARE);
                        *log = ln(*share);
                    }
                },
            );
            for ((term, share), log_share) in batch.iter().zip(shares).zip(log_shares) {
                let Difference { kind, larger, smaller, weight } = *term;
                loglik += weight * (logs[kind][larger] + log_share);
                by_log[kind][larger] += weight / share;
                by_log[kind][smaller] += weight - weight / share;
            }
        }
        // The cdf, and its derivative by the log of the node's value.
        let below = |term: &Single| match (term.kind, logs[term.kind][term.node]) {
            (CDF, log) => (log.exp().max(1e-300), log.exp()),
            (_, log) => ((-log.exp_m1()).max(LEAST_SHARE), -log.exp()),
        };
        let atom = self.best_atom(|term| below(term).0);
        if atom > 0.0 {
            loglik += self.zeros * atom.ln() + self.positives * (-atom).ln_1p();
        }
        for term in &self.left {
            let (cdf, slope) = below(term);
            let probability = atom + (1.0 - atom) * cdf;
            loglik += term.weight * probability.ln();
            by_log[term.kind][term.node] += term.weight * (1.0 - atom) * slope / probability;
        }
        let most = if self.is_for_plain_em { UNSEEN_IN_PLAIN_EM } else { UNSEEN };
        let lives = |term: &Single| term.weight * (-logs[SURVIVAL][term.node]).exp().min(most);
        Ok(Score { loglik, cohort: self.entries.iter().map(lives).sum(), atom })
    }
}

/// Summed in runs, so that the rounding error of a million terms stays below the gain of an iteration.
pub fn accurate_dot(left: &[f64], right: &[f64]) -> f64 {
    left.chunks(1024).zip(right.chunks(1024)).map(|(l, r)| dot(l, r)).sum()
}
