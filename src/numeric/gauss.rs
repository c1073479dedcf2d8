//! Gauss rules of a discrete measure: `n` weighted nodes with the same first `2 n` moments as many weighted points.

/// A place and its weight.
pub type Point = (f64, f64);

/// A polynomial with a smaller norm is rounding noise: the measure has no further point to tell apart.
const EXHAUSTED: f64 = 1e-7;
/// Newton's method has found a root in `[0, 1]` when its step is this small.
const LAST_STEP: f64 = 1e-14;
/// A rule whose weights miss a sum of one by more than this was spoiled by rounding.
const WEIGHT_ERROR: f64 = 1e-10;
/// A variance below this share of the second moment is lost in the subtraction that gives it.
const LOST_VARIANCE: f64 = 1e-9;

/// The rule of two nodes, or one if there is no spread, from the sums of `weight * place^k` for `k` up to 3.
pub fn from_moments(sums: [f64; 4]) -> impl Iterator<Item = Point> {
    let [_, mean, second, third] = sums.map(|sum| sum / sums[0]);
    let variance = second - mean * mean;
    if variance <= LOST_VARIANCE * second {
        return [(mean, sums[0]); 2].into_iter().take(1);
    }
    let lean = 0.5 * (third - 3.0 * mean * variance - mean.powi(3)) / variance;
    let half_gap = (lean * lean + variance).sqrt();
    let upper_share = 0.5 - 0.5 * lean / half_gap;
    let node = |offset: f64, share: f64| (mean + offset, sums[0] * share);
    [node(lean - half_gap, 1.0 - upper_share), node(lean + half_gap, upper_share)].into_iter().take(2)
}

/// Appends the Gauss rule of the sorted, distinct points of `panel` to `nodes`, in no particular order.
///
/// The procedure of Stieltjes gives the orthogonal polynomials, and the nodes are the roots of the last one
/// (Gautschi, "Orthogonal Polynomials: Computation and Approximation").
pub fn rule(panel: &[Point], most_nodes: usize, nodes: &mut Vec<Point>) {
    if panel.len() <= most_nodes {
        return nodes.extend(panel);
    }
    let (start, width) = (panel[0].0, panel[panel.len() - 1].0 - panel[0].0);
    let total: f64 = panel.iter().map(|point| point.1).sum();
    // Each point's place in [0, 1], and the last two orthonormal polynomials there, times the root of its weight.
    let mut state: Vec<[f64; 3]> =
        panel.iter().map(|&(t, w)| [(t - start) / width, 0.0, (w / total).sqrt()]).collect();
    let (mut centres, mut links) = (Vec::new(), vec![0.0]);
    loop {
        let centre: f64 = state.iter().map(|[x, _, p]| x * p * p).sum();
        let link = links[centres.len()];
        centres.push(centre);
        state.iter_mut().for_each(|[x, before, p]| (*before, *p) = (*p, (*x - centre) * *p - link * *before));
        let norm = state.iter().map(|[_, _, p]| p * p).sum::<f64>().sqrt();
        if centres.len() == most_nodes || norm < EXHAUSTED {
            break;
        }
        state.iter_mut().for_each(|[_, _, p]| *p /= norm);
        links.push(norm);
    }
    // The last polynomial, its slope, and the sum of the squares of the others.
    let recur = |x: f64| {
        let (mut values, mut slopes, mut squares) = ((0.0, 1.0), (0.0, 0.0), 0.0);
        for (k, centre) in centres.iter().enumerate() {
            let norm = links.get(k + 1).unwrap_or(&1.0);
            squares += values.1 * values.1;
            slopes = (slopes.1, (values.1 + (x - centre) * slopes.1 - links[k] * slopes.0) / norm);
            values = (values.1, ((x - centre) * values.1 - links[k] * values.0) / norm);
        }
        (values.1, slopes.1, squares)
    };
    let mut roots: Vec<f64> = Vec::new();
    for _ in &centres {
        // From the right of all roots, Newton's method falls to the largest one that is not divided out.
        let mut x = 1.01;
        for _ in 0..200 {
            let (value, slope, _) = recur(x);
            let step = value / (slope - value * roots.iter().map(|root| 1.0 / (x - root)).sum::<f64>());
            x -= step;
            if step.abs() < LAST_STEP {
                break;
            }
        }
        roots.push(x);
    }
    let weights: Vec<f64> = roots.iter().map(|&x| 1.0 / recur(x).2).collect();
    if (weights.iter().sum::<f64>() - 1.0).abs() < WEIGHT_ERROR {
        nodes.extend(
            roots.iter().zip(weights).map(|(x, weight)| (start + x.clamp(0.0, 1.0) * width, total * weight)),
        );
    } else if panel.len() <= 2 * most_nodes {
        nodes.extend(panel);
    } else {
        // Rounding spoiled the rule, as it can where weights differ by many decades.
        let (low, high) = panel.split_at(panel.len() / 2);
        [low, high].into_iter().for_each(|half| rule(half, most_nodes, nodes));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn moment(points: &[Point], k: usize) -> f64 {
        points.iter().map(|(place, weight)| weight * place.powi(k as i32)).sum()
    }

    #[test]
    fn a_rule_keeps_twice_as_many_moments_as_it_has_nodes() {
        let points: Vec<Point> = (1..90).map(|i| (f64::from(i).sqrt(), 1.0 / f64::from(i % 7 + 1))).collect();
        let mut rules = vec![from_moments(std::array::from_fn(|k| moment(&points, k))).collect::<Vec<_>>()];
        for count in 1..=8 {
            rules.push(Vec::new());
            rule(&points, count, &mut rules[count]);
            assert_eq!(rules[count].len(), count);
        }
        for nodes in rules {
            for k in 0..2 * nodes.len() {
                assert!((moment(&nodes, k) / moment(&points, k) - 1.0).abs() < 1e-11);
            }
        }
    }
}
