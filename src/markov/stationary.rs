//! The stationary law of a generator, by the elimination of Grassmann, Taksar and Heyman.

use crate::{Control, Error, Result};

/// The stationary law of the chain with these row-major `rates`, whose diagonal is not read.
///
/// No subtraction occurs, so every entry has a small relative error however stiff the chain is. Transient states
/// get zero. A chain with several closed classes is refused.
pub fn stationary(rates: &[f64], order: usize, control: &Control) -> Result<Vec<f64>> {
    let law = of_first_class(rates.to_vec(), order, control)?;
    let mut leads_there: Vec<bool> = law.iter().map(|&p| p > 0.0).collect();
    let mut pending: Vec<usize> = (0..order).filter(|&state| leads_there[state]).collect();
    let member = pending.first().copied().unwrap_or(0);
    while let Some(to) = pending.pop() {
        for from in 0..order {
            if rates[from * order + to] > 0.0 && !std::mem::replace(&mut leads_there[from], true) {
                pending.push(from);
            }
        }
    }
    match leads_there.iter().position(|leads| !leads) {
        None => Ok(law),
        Some(other) => Err(Error::Invalid(format!(
            "the chain has no single stationary law, since states {member} and {other} cannot reach each other; \
             add a transition between them, or model each part on its own"
        ))),
    }
}

/// The stationary law of the closed class whose last state comes first.
pub fn of_first_class(mut rates: Vec<f64>, order: usize, control: &Control) -> Result<Vec<f64>> {
    let mut outflows = Vec::with_capacity(order);
    for state in 0..order {
        let (done, rest) = rates.split_at_mut((state + 1) * order);
        let onward = &mut done[state * order + state + 1..];
        let outflow: f64 = onward.iter().sum();
        if outflow < f64::MIN_POSITIVE {
            break;
        }
        if state % 16 == 15 {
            control.check()?;
        }
        onward.iter_mut().for_each(|rate| *rate /= outflow);
        for row in rest.chunks_exact_mut(order) {
            let inflow = row[state];
            row[state + 1..].iter_mut().zip(&*onward).for_each(|(rate, share)| *rate += inflow * share);
        }
        outflows.push(outflow);
    }
    let mut law = vec![0.0; order];
    law[outflows.len()] = 1.0;
    for (state, outflow) in outflows.into_iter().enumerate().rev() {
        let inflow: f64 = (state + 1..order).map(|from| law[from] * rates[from * order + state]).sum();
        // Normalizing at every step keeps the ratios of a stiff chain within range.
        law.iter_mut().for_each(|p| *p *= outflow / (inflow + outflow));
        law[state] = inflow / (inflow + outflow);
    }
    Ok(law)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stiff_birth_and_death_chain_keeps_its_relative_accuracy() {
        let law =
            stationary(&[0.0, 1e-90, 0.0, 1.0, 0.0, 1e-90, 0.0, 1.0, 0.0], 3, &Control::serial()).unwrap();
        for (p, expected) in law.iter().zip([1.0, 1e-90, 1e-180]) {
            assert!((p / expected - 1.0).abs() < 1e-14);
        }
    }

    #[test]
    fn transient_states_get_zero() {
        let law = stationary(&[0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 3.0, 0.0], 3, &Control::serial()).unwrap();
        assert_eq!(law, [0.0, 0.75, 0.25]);
    }

    #[test]
    fn two_closed_classes_are_refused() {
        assert!(stationary(&[0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 3, &Control::serial()).is_err());
    }
}
