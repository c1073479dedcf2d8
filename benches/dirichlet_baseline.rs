//! Algorithm A of Matsui and Kijima, written plainly: cumulative tables, binary search, doubling from T = -1.
//!
//! `dirichlet.py` compiles and runs it. Its arguments are DRAWS TOTAL ALPHA..., and it prints the seconds for the
//! tables, the seconds for the draws, and the means of the coupled steps and of the largest parameter's part.

use std::time::Instant;

/// Uniform numbers in [0, 1) from SplitMix64, which the library uses too.
struct Uniform(u64);

impl Uniform {
    fn next(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((z ^ (z >> 31)) >> 11) as f64 / (1u64 << 53) as f64
    }
}

/// For each b, the paper's g_b(1), ..., g_b(b - 1).
fn tables(left: f64, right: f64, total: usize) -> Vec<Vec<f64>> {
    let powers = |alpha: f64| (0..total).map(|k| (k as f64).powf(alpha - 1.0)).collect::<Vec<_>>();
    let (left, right) = (powers(left), powers(right));
    let table = |b: usize| {
        let mut sum = 0.0;
        let mut g = Vec::with_capacity(b);
        for k in 1..b {
            sum += left[k] * right[b - k];
            g.push(sum);
        }
        g.iter_mut().for_each(|value| *value /= sum);
        g
    };
    (0..=total).map(table).collect()
}

/// One draw, and the number of coupled steps that it took.
fn draw(g: &[Vec<Vec<f64>>], total: usize, uniform: &mut Uniform) -> (Vec<usize>, usize) {
    let parts = g.len() + 1;
    let (mut lambdas, mut horizon, mut steps) = (Vec::new(), 1, 0);
    loop {
        lambdas.resize_with(horizon, || uniform.next() * (parts - 1) as f64);
        let (mut upper, mut lower) = (vec![1; parts], vec![1; parts]);
        upper[0] = total - parts + 1;
        lower[parts - 1] = total - parts + 1;
        for lambda in lambdas.iter().rev() {
            let i = *lambda as usize;
            let fraction = lambda - i as f64;
            for x in [&mut upper, &mut lower] {
                let b = x[i] + x[i + 1];
                x[i] = 1 + g[i][b].partition_point(|&level| level <= fraction);
                x[i + 1] = b - x[i];
            }
        }
        steps += horizon;
        if upper == lower {
            return (upper, steps);
        }
        horizon *= 2;
    }
}

fn main() {
    let mut numbers: Vec<f64> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    let [draws, total, alpha @ ..] = &mut numbers[..] else {
        return println!("run this baseline through benches/dirichlet.py");
    };
    let (draws, total) = (*draws, *total as usize);
    alpha.sort_by(|one, two| two.total_cmp(one));

    let started = Instant::now();
    let g: Vec<_> = alpha.windows(2).map(|pair| tables(pair[0], pair[1], total)).collect();
    let setup = started.elapsed().as_secs_f64();
    let (mut uniform, mut steps, mut first) = (Uniform(1), 0, 0);
    for _ in 0..draws as usize {
        let (state, count) = draw(&g, total, &mut uniform);
        steps += count;
        first += state[0];
    }
    let drawing = started.elapsed().as_secs_f64() - setup;
    println!("{setup} {drawing} {} {}", steps as f64 / draws, first as f64 / draws);
}
