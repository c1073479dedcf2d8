//! The stationary law of a generator, by the elimination of Grassmann, Taksar and Heyman.

use crate::{Result, ensure};

/// The stationary law of the chain with these row-major `rates`, whose diagonal is not read.
///
/// No subtraction occurs, so every entry has a small relative error however stiff the chain is. Transient states
/// get zero. A chain with several closed classes is refused.
pub fn stationary(rates: &[f64], order: usize) -> Result<Vec<f64>> {
    let mut rates = rates.to_vec();
    let mut remaining: Vec<usize> = (0..order).collect();
    let mut eliminated = Vec::with_capacity(order);
    while remaining.len() > 1 {
        let outflow =
            |i: usize| remaining.iter().filter(|j| **j != i).map(|j| rates[i * order + j]).sum::<f64>();
        // A state that cannot be left stands for a closed class, and must stay to the end.
        let place = remaining.iter().rposition(|i| outflow(*i) > 0.0);
        ensure!(
            place.is_some(),
            "the chain has no single stationary law, since states {} and {} cannot reach each other; add a \
             transition between them, or model each part on its own",
            remaining[0],
            remaining[1]
        );
        let place = place.unwrap_or_default();
        let total = outflow(remaining[place]);
        let state = remaining.remove(place);
        for &j in &remaining {
            rates[state * order + j] /= total;
        }
        for &i in &remaining {
            let inflow = rates[i * order + state];
            if inflow > 0.0 {
                remaining.iter().for_each(|j| rates[i * order + j] += inflow * rates[state * order + j]);
            }
        }
        eliminated.push((state, total));
    }
    let mut law = vec![0.0; order];
    remaining.iter().for_each(|state| law[*state] = 1.0);
    for &(state, outflow) in eliminated.iter().rev() {
        let inflow: f64 = remaining.iter().map(|i| law[*i] * rates[i * order + state]).sum();
        // Normalizing at every step keeps the ratios of a stiff chain within range.
        law.iter_mut().for_each(|p| *p *= outflow / (inflow + outflow));
        law[state] = inflow / (inflow + outflow);
        remaining.push(state);
    }
    Ok(law)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stiff_birth_and_death_chain_keeps_its_relative_accuracy() {
        let law = stationary(&[0.0, 1e-90, 0.0, 1.0, 0.0, 1e-90, 0.0, 1.0, 0.0], 3).unwrap();
        for (p, expected) in law.iter().zip([1.0, 1e-90, 1e-180]) {
            assert!((p / expected - 1.0).abs() < 1e-14);
        }
    }

    #[test]
    fn transient_states_get_zero() {
        let law = stationary(&[0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 3.0, 0.0], 3).unwrap();
        assert_eq!(law, [0.0, 0.75, 0.25]);
    }

    #[test]
    fn two_closed_classes_are_refused() {
        assert!(stationary(&[0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 3).is_err());
    }
}
