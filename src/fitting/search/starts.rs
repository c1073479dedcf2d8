//! Starting models, made from the sketch of a sample. Each has the sketch's mean.

use rand::RngExt;

use super::moves::Layout;
use crate::fitting::sample::{Point, Sample, quantile};
use crate::fitting::stages::Stage;
use crate::random::Stream;

/// The tails that smooth starts leave out, below and above.
const TAILS: [(f64, f64); 3] = [(1e-2, 1e-3), (1e-4, 1e-5), (1e-7, 1e-8)];
/// The entries of a smooth start are evenly spaced in these powers of time, where zero stands for the log.
const POWERS: [f64; 4] = [0.0, 0.25, 0.5, 1.0];
const LLOYD_STEPS: usize = 3;

/// Starts in which every phase is entered, and whose rates change gradually. They suit smooth densities.
pub fn smooth(sample: &Sample, order: usize, layout: Layout) -> Vec<Vec<Stage>> {
    let mut starts = Vec::new();
    for ((below, above), power) in TAILS.into_iter().flat_map(|tails| POWERS.map(|power| (tails, power))) {
        let high = quantile(&sample.sketch, 1.0 - above);
        let low = quantile(&sample.sketch, below).min(0.5 * high);
        let at = |i: usize| {
            let (share, ratio) = (i as f64 / (order - 1).max(1) as f64, high / low);
            low * if power == 0.0 {
                ratio.powf(share)
            } else {
                (1.0 + share * (ratio.powf(power) - 1.0)).powf(1.0 / power)
            }
        };
        let mut reaches: Vec<f64> = (0..order).map(at).collect();
        let mut means = layout.own_means(&reaches);
        means.sort_by(f64::total_cmp);
        reaches = layout.reaches(means.iter().copied());
        let weights = shares(&sample.sketch, &reaches);
        let stretch = sample.mean() / weights.iter().zip(&reaches).map(|(w, reach)| w * reach).sum::<f64>();
        let start: Vec<Stage> = means
            .iter()
            .zip(weights)
            .map(|(m, weight)| Stage { size: 1, mean: m * stretch, weight })
            .collect();
        if !starts.contains(&start) {
            starts.push(start);
        }
    }
    starts
}

/// The share of the sketch around each of the rising `reaches`. None is zero, so every phase can gain weight.
fn shares(sketch: &[Point], reaches: &[f64]) -> Vec<f64> {
    let total: f64 = sketch.iter().map(|point| point.1).sum();
    let up_to_middle = |sum: &mut f64, &(_, weight): &Point| {
        *sum += weight;
        Some((*sum - 0.5 * weight) / total)
    };
    let middles: Vec<f64> = sketch.iter().scan(0.0, up_to_middle).collect();
    let below = |time: f64| match sketch.partition_point(|point| point.0 < time) {
        0 => middles[0] * (time / sketch[0].0).powi(4),
        place if place == sketch.len() => 1.0,
        place => {
            let (early, late) = (sketch[place - 1].0, sketch[place].0);
            middles[place - 1]
                + (middles[place] - middles[place - 1]) * (time / early).ln() / (late / early).ln()
        }
    };
    let cuts = reaches.windows(2).map(|pair| below((pair[0] * pair[1]).sqrt())).chain([1.0]);
    cuts.scan(0.0, |last, cut| Some((cut - std::mem::replace(last, cut)).max(0.0) + 1e-14)).collect()
}

/// Starts with one stage for each cluster of the log times: first even splits, then random ones.
pub fn clustered(
    sample: &Sample,
    order: usize,
    layout: Layout,
    count: usize,
    random: &mut Stream,
) -> Vec<Vec<Stage>> {
    let sketch = &sample.sketch;
    let logs: Vec<f64> = sketch.iter().map(|point| point.0.ln()).collect();
    let most = order.min(sketch.len()).min((order / 5).clamp(10, 24));
    // Roots of the weights give the tails clusters of their own.
    let flattened =
        [0.5, 1.0, 0.25].map(|power| sketch.iter().map(|&(t, w)| (t, w.powf(power))).collect::<Vec<Point>>());
    let mut starts = Vec::new();
    for attempt in 0..count {
        let is_even = attempt < most.min(count / 3);
        let clusters = if is_even { attempt + 1 } else { random.random_range(most.min(2)..=most) };
        let mut centre = |i: usize| {
            let (points, offset) =
                if is_even { (&flattened[0], 0.5) } else { (&flattened[attempt % 3], random.random()) };
            quantile(points, (i as f64 + offset) / clusters as f64).ln()
        };
        let mut centres: Vec<f64> = (0..clusters).map(&mut centre).collect();
        let mut groups = partition(&logs, &centres);
        for _ in 0..if is_even { LLOYD_STEPS } else { attempt % (LLOYD_STEPS + 1) } {
            centres = groups.iter().map(|group| mean_of(&sketch[group.clone()], f64::ln)).collect();
            groups = partition(&logs, &centres);
        }
        let clusters: Vec<&[Point]> = groups.into_iter().map(|group| &sketch[group]).collect();
        // Clusters that overlap in truth look narrower or wider than they are, so each gets a random say.
        let noise = if is_even || attempt % 2 == 0 { 0.0 } else { 3.0f64 };
        let says: Vec<f64> =
            clusters.iter().map(|_| (noise * random.random_range(-1.0..1.0)).exp()).collect();
        let start = sized(&clusters, &says, order, layout);
        if !starts.contains(&start) {
            starts.push(start);
        }
    }
    starts
}

/// The runs of the sorted `logs` that are nearest to each of the rising `centres`, but for empty ones.
fn partition(logs: &[f64], centres: &[f64]) -> Vec<std::ops::Range<usize>> {
    let cuts = centres.windows(2).map(|pair| logs.partition_point(|&log| log <= pair[0].midpoint(pair[1])));
    let runs =
        cuts.chain([logs.len()]).scan(0, |start, end| Some(std::mem::replace(start, end.max(*start))..end));
    runs.filter(|run| !run.is_empty()).collect()
}

fn mean_of(points: &[Point], function: impl Fn(f64) -> f64) -> f64 {
    points.iter().map(|&(t, w)| w * function(t)).sum::<f64>()
        / points.iter().map(|point| point.1).sum::<f64>()
}

/// A stage for each cluster. Phases go, one by one, to where a normal approximation gains the most.
fn sized(clusters: &[&[Point]], says: &[f64], order: usize, layout: Layout) -> Vec<Stage> {
    let reaches: Vec<f64> = clusters.iter().map(|cluster| mean_of(cluster, |t| t)).collect();
    let spreads: Vec<f64> =
        clusters.iter().zip(&reaches).map(|(c, reach)| mean_of(c, |t| (t - reach).powi(2))).collect();
    let weights: Vec<f64> =
        clusters.iter().map(|cluster| cluster.iter().map(|point| point.1).sum()).collect();
    let total: f64 = weights.iter().sum();
    let stage = |(mean, weight): (f64, &f64)| Stage { size: 1, mean, weight: weight / total };
    let mut stages: Vec<Stage> = layout.own_means(&reaches).into_iter().zip(&weights).map(stage).collect();
    for _ in stages.len()..order {
        let variances =
            layout.reaches(stages.iter().map(|stage| stage.mean * stage.mean / stage.size as f64));
        let gain = |grown: usize| {
            let Stage { size, mean, .. } = stages[grown];
            let fall = mean * mean / (size * (size + 1)) as f64;
            let affected = grown..if layout == Layout::Series { stages.len() } else { grown + 1 };
            let change = |i: usize| {
                let ratio = variances[i] / (variances[i] - fall);
                says[i] * weights[i] * (ratio.ln() - spreads[i] / says[i] / variances[i] * (ratio - 1.0))
            };
            (affected.map(change).sum::<f64>(), grown)
        };
        match (0..stages.len()).map(gain).max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((gain, grown)) if gain > 0.0 => stages[grown].size += 1,
            _ => break,
        }
    }
    stages
}
