//! The waits of a recorded log at a constant number of servers.

use super::pool::{AnyPool, Pool};
use crate::{Control, Result, ensure};

const ROWS_BETWEEN_CHECKS: usize = 1 << 16;

/// Fills `waits` by the recursion of Kiefer and Wolfowitz, "On the theory of queues with many servers", from an empty
/// queue. The `arrivals` are times that never fall, and no time may be negative.
pub fn replay(
    arrivals: &[f64],
    services: &[f64],
    servers: usize,
    waits: &mut [f64],
    control: &Control,
) -> Result<()> {
    ensure!(servers > 0, "servers is 0; it must be at least 1");
    ensure!(
        arrivals.len() == services.len() && arrivals.len() == waits.len(),
        "the arrivals and the service times differ in length"
    );
    match AnyPool::new(servers) {
        AnyPool::Row(pool) => serve(pool, arrivals, services, waits, control),
        AnyPool::Tree(pool) => serve(pool, arrivals, services, waits, control),
    }
}

fn serve(
    mut pool: impl Pool,
    arrivals: &[f64],
    services: &[f64],
    waits: &mut [f64],
    control: &Control,
) -> Result<()> {
    let mut customers = arrivals.iter().zip(services);
    for waits in waits.chunks_mut(ROWS_BETWEEN_CHECKS) {
        control.check()?;
        for (wait, (&arrival, &service)) in waits.iter_mut().zip(&mut customers) {
            // Adding zero clears the sign of a negative zero.
            let start = pool.earliest(arrival + 0.0, 0.0);
            pool.occupy(start + service);
            *wait = start - arrival;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::stream;

    #[test]
    fn both_pools_agree_with_a_search_through_all_servers() {
        for servers in [1, 2, 3, 4, 5, 8, 9, 31, 64, 65, 100] {
            let mut random = stream(0, servers as u64);
            let arrivals: Vec<f64> = (0..2000).map(|index| f64::from(index / 3)).collect();
            let services: Vec<f64> =
                (0..2000).map(|_| random.random::<f64>() * 0.65 * servers as f64).collect();
            let mut waits = vec![0.0; 2000];
            replay(&arrivals, &services, servers, &mut waits, &Control::serial()).unwrap();
            let mut free_at = vec![0.0_f64; servers];
            for ((arrival, service), wait) in arrivals.iter().zip(services).zip(waits) {
                let first = free_at.iter_mut().min_by(|a, b| a.total_cmp(b)).unwrap();
                assert_eq!(wait, first.max(*arrival) - arrival);
                *first = first.max(*arrival) + service;
            }
        }
    }
}
