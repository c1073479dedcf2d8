//! The optimizer on a likelihood whose maximum is known: Poisson counts of sums of rates.

use super::*;

/// Count `i` has the mean `rate[i] + rate[i + 1]`, and the last one `rate[i]` alone. Neighbours share their events,
/// so EM is slow.
struct Overlapping {
    counts: Vec<f64>,
    coordinate: Coordinate,
}

const UNBOUNDED: Coordinate = Coordinate::Log { lowest: 1e-9, highest: 1e9 };

impl Likelihood for Overlapping {
    type Scratch = ();

    fn coordinate(&self, _: usize, _: usize) -> Coordinate {
        self.coordinate
    }

    fn expect(&self, rates: &[f64], _: &mut (), out: &mut Expectation, _: &Control) -> Result<()> {
        out.loglik = 0.0;
        for (i, count) in self.counts.iter().enumerate() {
            let sources = i..rates.len().min(i + 2);
            let mean: f64 = rates[sources.clone()].iter().sum();
            out.loglik += count * mean.ln() - mean;
            for source in sources {
                out.gain[source] += count / mean;
                out.exposure[source] += 1.0;
            }
        }
        Ok(())
    }
}

fn climbed(counts: &[f64], coordinate: Coordinate, method: Method) -> Climb {
    let (likelihood, mut climb) =
        (Overlapping { counts: counts.to_vec(), coordinate }, Climb::new(vec![1.0; 3]));
    let stop = climb.advance(&likelihood, method, 100_000, 1e-13, &Control::serial());
    assert_eq!(stop, Ok(Stop::Converged));
    assert!(climb.history.windows(2).all(|pair| pair[1] >= pair[0] - 1e-12));
    climb
}

fn assert_near(climb: &Climb, expected: [f64; 3]) {
    let is_near = climb.parameters().iter().zip(expected).all(|(rate, truth)| (rate - truth).abs() < 1e-3);
    assert!(is_near, "{:?} is not {expected:?}", climb.parameters());
}

#[test]
fn both_methods_reach_the_maximum_and_acceleration_pays() {
    let [plain, fast] =
        [Method::Em, Method::Accelerated].map(|method| climbed(&[52.0, 42.0, 40.0], UNBOUNDED, method));
    assert_near(&plain, [50.0, 2.0, 40.0]);
    assert_near(&fast, [50.0, 2.0, 40.0]);
    assert!(5 * fast.evaluations < plain.evaluations);
}

#[test]
fn a_root_coordinate_reaches_zero() {
    assert_near(&climbed(&[5.0, 2.0, 6.0], Coordinate::Root, Method::Accelerated), [5.0, 0.0, 4.0]);
}

#[test]
fn a_log_coordinate_stops_at_its_bound() {
    let bounded = Coordinate::Log { lowest: 0.5, highest: 3.0 };
    assert_near(&climbed(&[90.0, 80.0, 40.0], bounded, Method::Accelerated), [3.0; 3]);
}

#[test]
fn a_climb_admits_its_limit_and_resumes() {
    let likelihood = Overlapping { counts: vec![52.0, 42.0, 40.0], coordinate: UNBOUNDED };
    let (mut whole, mut halves) = (Climb::new(vec![1.0; 3]), Climb::new(vec![1.0; 3]));
    let advance = |climb: &mut Climb, steps| {
        let stop = climb.advance(&likelihood, Method::Accelerated, steps, 1e-13, &Control::serial());
        assert_eq!(stop, Ok(Stop::IterationLimit));
    };
    advance(&mut whole, 6);
    (0..2).for_each(|_| advance(&mut halves, 3));
    assert_eq!((whole.history.len(), &whole.history), (7, &halves.history));
}

#[test]
fn a_race_drops_copies_and_starts_without_a_score() {
    let likelihood = Overlapping { counts: vec![5.0, 3.0, 2.0], coordinate: Coordinate::Root };
    let starts = [[0.0; 3], [0.0, 1.0, 1.0], [1.0; 3], [2.0; 3]].map(|start| Climb::new(start.to_vec()));
    let is_copy = |one: &Climb, other: &Climb| (one.loglik() - other.loglik()).abs() < 1e-6;
    let rounds = [Round { iterations: 100, survivors: 2 }];
    let kept = race(&likelihood, starts.to_vec(), &rounds, 1e-13, is_copy, &Control::new(2, None)).unwrap();
    assert_near(&kept[0], [4.0, 1.0, 2.0]);
    assert_near(&kept[1], [0.0, 3.571, 1.429]);
}
