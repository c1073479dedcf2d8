//! Starting models, made from the sketch of a sample.

use rand::RngExt;

use super::moves::Layout;
use crate::fitting::data::sample::{Point, Sample, quantile};
use crate::fitting::stages::Stage;
use crate::random::Stream;

/// The tails that smooth starts leave out, below and above.
const TAILS: [(f64, f64); 3] = [(1e-2, 1e-3), (1e-4, 1e-5), (1e-7, 1e-8)];
/// The entries of a smooth start are evenly spaced in these powers of time, where zero stands for the log.
const POWERS: [f64; 4] = [0.0, 0.25, 0.5, 1.0];
/// For a density that needs its phases at one end only. These entries are evenly spaced in the log.
const UNEVEN_TAILS: [(f64, f64); 3] = [(0.3, 1e-4), (0.3, 1e-7), (1e-6, 1e-2)];
const LLOYD_STEPS: usize = 3;

/// Starts in which every phase is entered, and whose rates change gradually. They suit smooth densities.
pub fn smooth(sample: &Sample, order: usize, layout: Layout) -> Vec<Vec<Stage>> {
    let mut starts = Vec::new();
    let spacings = TAILS.into_iter().flat_map(|tails| POWERS.map(|power| (tails, power)));
    for ((below, above), power) in spacings.chain(UNEVEN_TAILS.map(|tails| (tails, 0.0))) {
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
    let mut starts = Vec::new();
    for attempt in 0..count {
        let even = (attempt < most_clusters(&sample.sketch, order).min(count / 3)).then_some(attempt + 1);
        let start = cluster(&sample.sketch, order, layout, even, attempt, random);
        if !starts.contains(&start) {
            starts.push(start);
        }
    }
    starts
}

fn most_clusters(sketch: &[Point], order: usize) -> usize {
    order.min(sketch.len()).min((order / 5).clamp(10, 24))
}

/// One start, from an `even` split into that many clusters, or else from a random one.
fn cluster(
    sketch: &[Point],
    order: usize,
    layout: Layout,
    even: Option<usize>,
    attempt: usize,
    random: &mut Stream,
) -> Vec<Stage> {
    let (most, logs) =
        (most_clusters(sketch, order), sketch.iter().map(|point| point.0.ln()).collect::<Vec<f64>>());
    // Roots of the weights give the tails clusters of their own.
    let roots = if even.is_some() { 1 } else { [1, 0, 2][attempt % 3] };
    let flattened: Vec<Point> =
        sketch.iter().map(|&(t, w)| (t, (0..roots).fold(w, |w, _| w.sqrt()))).collect();
    let clusters = even.unwrap_or_else(|| random.random_range(most.min(2)..=most));
    let centre = |i: usize| {
        let offset = if even.is_some() { 0.5 } else { random.random() };
        quantile(&flattened, (i as f64 + offset) / clusters as f64).ln()
    };
    let mut groups = partition(&logs, &(0..clusters).map(centre).collect::<Vec<f64>>());
    for _ in 0..if even.is_some() { LLOYD_STEPS } else { attempt % (LLOYD_STEPS + 1) } {
        let centre = |group: &std::ops::Range<usize>| {
            let (sum, total) =
                group.clone().fold((0.0, 0.0), |(s, w), i| (s + sketch[i].1 * logs[i], w + sketch[i].1));
            sum / total
        };
        groups = partition(&logs, &groups.iter().map(centre).collect::<Vec<f64>>());
    }
    let clusters: Vec<&[Point]> = groups.into_iter().map(|group| &sketch[group]).collect();
    // Clusters that overlap in truth look narrower or wider than they are, so each gets a random say.
    let noise = if even.is_some() || attempt.is_multiple_of(2) { 0.0 } else { 3.0f64 };
    let says: Vec<f64> = clusters.iter().map(|_| (noise * random.random_range(-1.0..1.0)).exp()).collect();
    sized(&clusters, &says, order, layout)
}

/// Clustered starts behind a stage that is never entered, and so delays them all. Many times have such a floor.
pub fn delayed(sample: &Sample, order: usize, count: usize, random: &mut Stream) -> Vec<Vec<Stage>> {
    let (floor, mut starts) = (quantile(&sample.sketch, 0.01), Vec::new());
    for attempt in (0..count).filter(|_| order > 1) {
        let size = ((order as f64 * random.random_range(0.1..0.7)) as usize).max(1);
        let mean = floor * random.random_range(0.4..1.0);
        let rest: Vec<Point> =
            sample.sketch.iter().map(|&(time, weight)| ((time - mean).max(0.1 * time), weight)).collect();
        let stages = cluster(&rest, order - size, Layout::Series, None, attempt, random);
        starts.push([&[Stage { size, mean, weight: 1e-7 }], &stages[..]].concat());
    }
    starts
}

/// Starts of a few stages whose sizes and means owe little to the data. They find what clusters never suggest, such
/// as a long stage that only delays the others.
pub fn scattered(
    sample: &Sample,
    order: usize,
    layout: Layout,
    count: usize,
    random: &mut Stream,
) -> Vec<Vec<Stage>> {
    let start = |_| {
        let mut cuts: Vec<usize> =
            (0..random.random_range(1..6 + order / 10)).map(|_| random.random_range(1..=order)).collect();
        cuts.extend([0, order]);
        cuts.sort_unstable();
        cuts.dedup();
        let mut tail = || 10f64.powf(-random.random_range(0.3..3.0));
        let [low, high] = [tail(), 1.0 - tail()].map(|share| quantile(&sample.sketch, share));
        let stage = |ends: &[usize]| Stage {
            size: ends[1] - ends[0],
            mean: 0.5 * low * (2.0 * high / low).powf(random.random()),
            weight: 0.0,
        };
        let mut stages: Vec<Stage> = cuts.windows(2).map(stage).collect();
        let key = |stage: &Stage| if layout == Layout::Series { 1.0 / stage.rate() } else { stage.mean };
        stages.sort_by(|a, b| key(a).total_cmp(&key(b)));
        let reaches = layout.reaches(stages.iter().map(|stage| stage.mean));
        for (stage, share) in stages.iter_mut().zip(shares(&sample.sketch, &reaches)) {
            stage.weight = (share + 1e-3) * random.random::<f64>().powi(2) + 1e-9;
        }
        stages
    };
    (0..count).map(start).collect()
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
